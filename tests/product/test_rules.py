"""The Prometheus rules for the worker's own health, by promtool."""

import json
import re
import subprocess

import yaml
from prometheus_client import generate_latest

from tests.services.deployment import ROOT
from tests.services.receivers import tool
from vetowatch_worker.service.health import Health

RULES = ROOT / "examples/prometheus-rules.yml"
# By alert: a series, its values when all is well, and when it is not.
CASES = {
    "VetowatchNoWorker": ('up{job="vetowatch"}', "1x70", "0x70"),
    "VetowatchNotCheckpointing": ("vetowatch_checkpoint_age_seconds", "1x70", "0+60x70"),
    "VetowatchProblem": ('vetowatch_problem{source="relay"}', "1 0x70", "1x70"),
    "VetowatchRollupHeldBack": ('vetowatch_rollup_held_back{partition="1"}', "0x68 1x2", "1x70"),
    "VetowatchFallingBehind": ("vetowatch_lag_records", "900000-1000x70", "0+1000x70"),
    "VetowatchNoObservations": ("vetowatch_observations_total", "0+1x70", "5x70"),
    "VetowatchRejects": ('vetowatch_rejects_total{reason="bad_json"}', "0x60 1x10", "0+1x70"),
    "VetowatchRecordsLost": ('vetowatch_incidents_total{kind="records_lost"}', "3x70", "0x65 9x5"),
}


def test_each_rule_fires_when_it_should_and_only_then(tmp_path):
    assert {rule["alert"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]} == set(CASES)
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": series, "values": values}],
            "promql_expr_test": [
                {
                    "expr": f'count(ALERTS{{alertname="{alert}", alertstate="firing"}})',
                    "eval_time": "70m",
                    "exp_samples": [{"labels": "{}", "value": 1}] * fires,
                }
            ],
        }
        for alert, (series, *both) in CASES.items()
        for fires, values in enumerate(both)
    ]
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    for arguments in (["check", "rules", RULES], ["test", "rules", tmp_path / "test.yml"]):
        run = subprocess.run([tool("promtool"), *arguments], capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr


def test_the_worker_has_the_metrics_that_they_use():
    served = generate_latest(Health().registry).decode()
    assert [name for name in re.findall(r"vetowatch_\w+", RULES.read_text()) if f"# TYPE {name} " not in served] == []
