"""Real Kafka and real Postgres for tests and benchmarks."""

import shutil
import subprocess
from functools import cache


class NotAvailableError(Exception):
    """This machine cannot provide the service."""


@cache
def docker_runs():
    return bool(shutil.which("docker")) and subprocess.run(["docker", "info"], capture_output=True).returncode == 0
