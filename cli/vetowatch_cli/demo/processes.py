"""Child processes that do not outlive their parent."""

import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vetowatch_store.errors import UnavailableError

# Below the range that the system gives to outgoing connections, one of which could otherwise take a port
# before its server has bound it.
_PORTS = range(20_000, 32_000)


def free_port(preferred: int = 0) -> int:
    """`preferred` if nothing listens there, else a free port of the loopback address that is reserved for us."""
    if preferred and _is_free(preferred):
        return preferred
    for port in random.sample(_PORTS, len(_PORTS)):
        if _is_free(port) and _reserve(port):
            return port
    raise UnavailableError(f"No port from {_PORTS[0]} to {_PORTS[-1]} is free. Stop some of the servers that use them.")


def _reserve(port: int) -> bool:
    """Hold its UDP twin until we exit, so that no other caller picks it while its server starts or restarts."""
    with socket.socket(type=socket.SOCK_DGRAM) as twin:
        try:
            twin.bind(("127.0.0.1", port))
        except OSError:
            return False
        twin.detach()
        return True


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
        return True


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Child:
    """A process in its own session, so that Ctrl-C reaches only the parent, which stops them in order."""

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        log: Path,
        environment: Mapping[str, str] | None = None,
        stop_signal: int = signal.SIGTERM,
        **options: Any,
    ) -> None:
        self.name, self.log, self._stop_signal = name, log, stop_signal
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment,
                start_new_session=True,
                preexec_fn=_die_with_parent(stop_signal),
                **options,
            )

    def check(self) -> None:
        if self.process.poll() is not None:
            raise UnavailableError(f"{self.name} exited with code {self.process.returncode}:\n{self._last_words()}")

    def wait_until(self, ready: Callable[[], object], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise UnavailableError(f"{self.name} was not ready after {seconds:g} s:\n{self._last_words()}")
            time.sleep(0.05)

    def stop(self, seconds: float = 15) -> int:
        if self.process.poll() is None:
            self.process.send_signal(self._stop_signal)
            try:
                self.process.wait(seconds)
            except subprocess.TimeoutExpired:
                os.killpg(self.process.pid, signal.SIGKILL)
        return self.process.wait()

    def _last_words(self) -> str:
        return self.log.read_text(errors="replace")[-2_000:]


def _die_with_parent(with_signal: int) -> Callable[[], object] | None:
    """On Linux the kernel sees to it, even if the parent is killed outright."""
    if sys.platform != "linux":
        return None
    import ctypes

    prctl, set_death_signal = ctypes.CDLL(None).prctl, 1
    return lambda: prctl(set_death_signal, with_signal)
