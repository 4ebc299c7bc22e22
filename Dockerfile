FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/vetowatch \
    && /opt/vetowatch/bin/pip install --no-cache-dir --constraint constraints.txt '.[avro]'

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home vetowatch
COPY --from=build /opt/vetowatch /opt/vetowatch
ENV PATH=/opt/vetowatch/bin:$PATH NUMBA_CACHE_DIR=/home/vetowatch/compiled PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/vetowatch
# Compile the monitor now. On a processor unlike the builder's, the worker compiles it again when it starts.
RUN python -c "from worker.settings import Settings; from worker.shard.warm import warm_up; warm_up(Settings())"
CMD ["vetowatch", "worker"]
