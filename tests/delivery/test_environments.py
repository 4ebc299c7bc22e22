"""The worker among other people's infrastructure."""

import json
import os
import shutil
import subprocess

import pytest
import sqlalchemy

from tests.services.deployment import fetch
from tests.services.workload import MONITOR, Workload
from vetowatch_cli.demo.processes import Child, free_port, is_listening


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"{name} is not installed.")


def test_sasl_scram_over_tls_and_no_password_in_any_output(deploy, local_broker):
    deployment = deploy(broker=local_broker, monitor=MONITOR)
    deployment.configure(kafka={"bootstrap": local_broker.secure_bootstrap, "client": local_broker.login()})
    workload, worker = Workload(deployment), deployment.start_worker()
    workload.send(150)
    workload.verify()
    assert deployment.run("check").returncode == 0

    url = sqlalchemy.make_url(deployment.settings.database.url).set(password="wrong-secret")
    wrong = {
        "VETOWATCH_KAFKA__CLIENT__SASL_PASSWORD": "wrong-secret",
        "VETOWATCH_DATABASE__URL": url.render_as_string(hide_password=False),
    }
    check = deployment.run("check", environment=wrong)
    assert check.returncode == 1
    assert "SASL authentication error" in check.stdout
    assert "password authentication failed" in check.stdout
    assert (
        "secret"
        not in check.stdout + check.stderr + worker.output + fetch(f"http://127.0.0.1:{worker.port}/metrics")[1]
    )


def test_behind_pgbouncer_in_transaction_mode(deploy, database_url, tmp_path):
    direct, port = sqlalchemy.make_url(database_url), free_port()
    (tmp_path / "pgbouncer.ini").write_text(f"""
[databases]
* = host={direct.host} port={direct.port} user={direct.username} password={direct.password}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
""")
    as_user = ["--user=nobody"] if os.geteuid() == 0 else []
    bouncer = Child("PgBouncer", [tool("pgbouncer"), *as_user, tmp_path / "pgbouncer.ini"], tmp_path / "pgbouncer.log")
    try:
        bouncer.wait_until(lambda: is_listening(port))
        deployment = deploy(url=direct.set(host="127.0.0.1", port=port).render_as_string(False), monitor=MONITOR)
        workload, workers = Workload(deployment), [deployment.start_worker(), deployment.start_worker()]
        deployment.wait(lambda: workload.send(5) or all("Took over" in worker.output for worker in workers))
        workload.send(100)
        workload.verify()
        assert not any("Postgres" in worker.output for worker in workers)
    finally:
        bouncer.stop()


def test_kcat_on_both_ends_with_mapped_fields(deploy):
    deployment = deploy(monitor={"train": 10})
    deployment.configure(inputs=[{"topic": deployment.topic, "y": "m.power", "x": {"load": "m.in.load"}, "ts": "at"}])
    deployment.start_worker()
    kcat = [tool("kcat"), "-b", deployment.settings.kafka.bootstrap]
    values = [{"m": {"power": 2 * (t % 5) + (t == 15), "in": {"load": t % 5}}, "at": 60 * t} for t in range(16)]
    lines = "".join(f"Kühler 1|{json.dumps(value)}\n" for value in values)
    subprocess.run([*kcat, "-P", "-K|", "-t", deployment.topic], input=lines.encode(), check=True)
    deployment.wait(deployment.alarms)
    output = subprocess.check_output([*kcat, "-C", "-K|", "-eq", "-t", deployment.settings.kafka.alarm_topic])
    key, value = output.decode().split("|", 1)
    assert (key, json.loads(value)["index"], json.loads(value)["ts"]) == ("Kühler 1", 15, "1970-01-01T00:15:00Z")
