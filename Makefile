# Paths stay relative, so that the checkout may sit in a folder with spaces in its name.
PYTHON ?= python3
RUN := .venv/bin/python -m

.PHONY: demo test quick lowest lint compile install clean

# Options go in ARGS, as in: make demo ARGS="--seconds 60"
demo: .venv/demo
	@exec $(RUN) vetowatch_cli demo $(ARGS)

# More processes than cores, since a test with services mostly waits.
test: install
	@$(MAKE) --no-print-directory -j2 lint compile
	$(RUN) pytest -n 5 --dist loadgroup --share-broker $(ARGS)

quick: compile
	$(RUN) pytest -n 2 --dist worksteal -m 'not service' $(ARGS)

# With every dependency at the lowest version that pyproject.toml allows, in an environment of its own.
LOWEST_TESTS := tests/vetowatch/test_reference_values.py tests/store/test_migrations.py tests/dashboard/test_api.py \
	$(addprefix tests/worker/test_,avro.py protobuf.py samples.py sampled_rollups.py) tests/delivery/test_end_to_end.py \
	$(addprefix tests/cli/,files/test_exports.py test_peek.py test_dashboard_exit.py)
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	grep -oE '[a-z-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/\[.*\]//; s/>=/==/' > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/pins.txt --editable '.[demo,avro,protobuf,otlp,dev]'
	NUMBA_CACHE_DIR=.venv-lowest/cache .venv-lowest/bin/pytest $(or $(ARGS),$(LOWEST_TESTS))

lint: install
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	.venv/bin/lint-imports --no-cache --no-logo
	$(RUN) mypy

# Or each test process would compile the source and the monitor itself. As in a worker, the collector waits.
compile: install
	$(RUN) compileall -q cli dashboard store tests vetowatch worker
	.venv/bin/python -c 'import gc; gc.disable(); from vetowatch_worker.shard import warm; warm.warm_up(warm.Settings())'

install: .venv/all

.venv/demo: pyproject.toml constraints.txt | .venv/bin/pip
	$(RUN) pip install --quiet --constraint constraints.txt --editable '.[demo]'
	@touch $@

.venv/all: pyproject.toml constraints.txt | .venv/bin/pip
	$(RUN) pip install --quiet --constraint constraints.txt --editable '.[demo,avro,protobuf,otlp,dev]'
	@touch $@ .venv/demo

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

clean:
	rm -rf .venv .venv-lowest .mypy_cache .pytest_cache .ruff_cache .hypothesis dist
