import socket
import subprocess
import sys

from vetowatch_cli.demo.processes import free_port


def test_a_port_is_kept_from_other_processes_and_still_serves():
    port = free_port()
    rival = f"from vetowatch_cli.demo import processes as p; p._PORTS = [{port}]; print(p.free_port())"
    done = subprocess.run([sys.executable, "-c", rival], capture_output=True, text=True)
    assert f"No port from {port} to {port} is free" in done.stderr
    with socket.create_server(("127.0.0.1", port)):
        assert free_port(preferred=port) != port
