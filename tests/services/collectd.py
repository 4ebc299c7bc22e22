"""Debian's collectd, writing this machine's own figures to Kafka."""

import os
import shutil

import pytest

_CONFIG = """
Hostname "{host}"
FQDNLookup false
Interval 0.2
BaseDir "{folder}"
PIDFile "{folder}/{host}.pid"
LoadPlugin cpu
LoadPlugin load
LoadPlugin memory
LoadPlugin interface
LoadPlugin write_kafka
<Plugin interface>
  Interface "lo"
</Plugin>
<Plugin write_kafka>
  Property "metadata.broker.list" "{bootstrap}"
  <Topic "{topic}">
    {options}
  </Topic>
</Plugin>
"""


def start_collectd(deployment, topic, host, *options):
    """`options` are those of `write_kafka`, which is otherwise at its defaults."""
    if not (program := shutil.which("collectd", path=f"{os.environ['PATH']}:/usr/sbin")):
        pytest.skip("collectd is not installed.")
    where = {"folder": deployment.folder, "bootstrap": deployment.settings.kafka.bootstrap, "topic": topic}
    (config := deployment.folder / f"{host}.conf").write_text(
        _CONFIG.format(host=host, options="\n".join(options), **where)
    )
    return deployment.start("collectd", [program, "-f", "-C", config])
