"""The dashboard as a process of its own, including the interpreter's shutdown, which a fork would skip."""

import signal

from tests.services.deployment import Process, clean_environment, fetch
from vetowatch_cli.demo.processes import free_port, is_listening


def test_it_exits_cleanly_when_it_is_told_to(configured, tmp_path):
    """The debugging allocator makes a crash likely wherever a dependency frees memory twice."""
    port = free_port()
    environment = clean_environment(VETOWATCH_DATABASE__URL=configured().database.url, PYTHONMALLOC="debug")
    arguments = ("vetowatch_cli.dashboard", ["--port", str(port)], tmp_path / "log", environment)
    server = Process.of_module("The dashboard", *arguments, forked=False)
    try:
        server.wait_until(lambda: is_listening(port))
        assert fetch(f"http://127.0.0.1:{port}/")[0] == 200
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0, server.output
    finally:
        server.kill()
