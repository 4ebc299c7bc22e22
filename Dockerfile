FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/vetowatch \
    && /opt/vetowatch/bin/pip install --no-cache-dir --constraint constraints.txt '.[avro,protobuf,otlp]'
# Compile the monitor now, beside its source, where any user can read it. On a processor unlike the builder's,
# the worker compiles it again when it starts.
WORKDIR /
RUN /opt/vetowatch/bin/python -c "from vetowatch_store.settings import Settings; \
from vetowatch_worker.shard.warm import warm_up; warm_up(Settings())"

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home vetowatch
COPY --from=build /opt/vetowatch /opt/vetowatch
ENV PATH=/opt/vetowatch/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
CMD ["vetowatch", "worker"]
