"""Start the product's commands as forks of a process that has already loaded them.

A fresh worker spends seconds of processor time on imports and on loading the compiled monitor. A fork runs the same
module with the same arguments, environment and signals, as a process of its own, and is ready at once. It skips only
the interpreter's own start and finish.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import wait

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.services.preload"])
_REAPING = threading.Lock()  # an exit code can be read only once, and starting a process reads those of the others


class Fork:
    """Like `subprocess.Popen([python, "-m", module, *arguments])`, with output appended to two files."""

    def __init__(self, module, arguments, environment, cwd, stdout, stderr):
        stdout.touch()
        stderr.touch()
        self._process = _CONTEXT.Process(target=_run, args=(module, arguments, environment, cwd, stdout, stderr))
        with _REAPING:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _REAPING:
            return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        if self.poll() is None and not wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired(self._process.name, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(module, arguments, environment, cwd, stdout, stderr):
    os.setsid()
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for path, stream in ((stdout, sys.stdout), (stderr, sys.stderr)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), stream.fileno())
    threading.Thread(target=_die_with_the_tests, daemon=True).start()
    sys.argv = [module, *arguments]
    sys.modules.pop(module, None)  # it runs as __main__, and runpy warns of a second copy
    runpy.run_module(module, run_name="__main__")


def _die_with_the_tests():
    multiprocessing.parent_process().join()
    os._exit(1)
