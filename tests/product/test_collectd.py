"""A real collectd, a real worker, and no more settings than the topic and the format."""

import json
import tomllib

from tests.services.collectd import start_collectd

ROWS = 12


def test_gauges_and_counters_with_and_without_store_rates(deploy):
    deployment = deploy(partitions=1)
    deployment.configure(inputs=[{"topic": deployment.topic, "format": "collectd"}])
    daemons = [
        start_collectd(deployment, deployment.topic, "default"),
        start_collectd(deployment, deployment.topic, "totals", "StoreRates false"),
    ]
    deployment.start_worker()
    received = "interface.if_octets.rx/host={},plugin_instance=lo/{}"
    wanted = [received.format("default", "per_second"), received.format("totals", "rate")]
    wanted += ["load.shortterm/host=default", "memory/host=totals,type_instance=used"]
    wanted += ["cpu/host=default,plugin_instance=0,type_instance=nice/per_second"]

    def have_rows():
        series = deployment.series()
        return all(name in series and series[name].observations >= ROWS for name in wanted)

    deployment.wait(have_rows)
    for daemon in daemons:
        daemon.stop()
    assert deployment.rejects() == []
    for name in deployment.series():
        assert not name.endswith("/rate" if "host=default" in name else "/per_second")
    sql = "SELECT name, spec FROM series JOIN plans ON digest = plan"
    transforms = {name: json.loads(spec)["config"]["transform"] for name, spec in deployment.database.query(sql)}
    assert {name for name in transforms if transforms[name] == "rate"} == {
        name for name in transforms if name.endswith("/rate")
    }


def test_at_its_defaults_on_several_partitions_peek_proposes_the_rollup_that_works(deploy):
    deployment = deploy(partitions=3)
    start_collectd(deployment, deployment.topic, "default")
    deployment.wait(lambda: len(deployment.records(deployment.topic)) > 200)
    proposal = json.loads(deployment.run("peek", deployment.topic, "--json").stdout)["proposal"]
    [rollup] = tomllib.loads(proposal["toml"])["rollups"]
    assert rollup == {"topic": deployment.topic, "format": "collectd", "every": "1m"}
    deployment.configure(kafka={"topics": []}, rollups=[rollup | {"every": 1, "grace": 5}])
    worker = deployment.start_worker()
    idle = "cpu/host=default,plugin_instance=0,type_instance=idle/rate"
    deployment.wait(lambda: {idle, "load.shortterm/host=default"} <= deployment.series().keys())
    assert worker.metric('samples_skipped_total{reason="no_value"}') > 0  # each first rate is null
    assert "series_split" not in deployment.incidents()
