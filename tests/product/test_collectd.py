"""A real collectd, a real worker, and no more settings than the topic and the format."""

import json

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
