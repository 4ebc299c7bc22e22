"""The records of a real OpenTelemetry Collector, which benchmarks/collector.py has recorded."""

import pytest

from tests.services.collected import Replay, recorded


@pytest.mark.parametrize("encoding", ["otlp_proto", "otlp_json"])
def test_each_pods_series_and_each_services_rollup_hold_what_was_measured(deploy, encoding):
    errors = Replay(deploy(partitions=2), recorded(encoding)).errors()
    assert errors["gauges and totals"] == 0
    assert errors["counts and means"] < 1e-12
    assert errors["rates"] < 0.03  # the pods' exports were not exactly two seconds apart
    assert errors["exponential p95"] < 0.03
    assert errors["explicit p95"] < 0.05  # of about 30 to 100, in buckets 5 wide
