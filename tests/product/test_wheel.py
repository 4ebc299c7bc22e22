"""The wheel, installed outside the checkout, and run where people deploy it."""

import os
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager

import pytest

from tests.services.deployment import ROOT, Process, clean_environment
from vetowatch_cli.demo.processes import free_port, is_listening

pytestmark = [pytest.mark.service, pytest.mark.timeout(700), pytest.mark.xdist_group("wheel")]

# Root ignores a folder's mode, unless it gives up the right to.
AS_ANYONE = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
SCAN = "from vetowatch import scan; print(len(scan([t % 7 + 99 * (t > 600) for t in range(700)]).alarms))"


def run(*command, cwd, **environment):
    environment = clean_environment(**{"PYTHONPATH": "", "NUMBA_CACHE_DIR": ""} | environment)
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=folder)
    [wheel] = folder.glob("*.whl")
    return wheel


@pytest.fixture(scope="module")
def home(wheel):
    home = wheel.parent / "with a space"
    run(sys.executable, "-m", "venv", "--without-pip", home, cwd=wheel.parent)
    pip = (sys.executable, "-m", "pip", "--python", home / "bin/python")
    run(*pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", f"{wheel}[demo]", cwd=wheel.parent)
    return home


@contextmanager
def read_only(*folders):
    subprocess.run(["chmod", "-R", "a-w", *folders], check=True)
    try:
        yield
    finally:
        subprocess.run(["chmod", "-R", "u+w", *folders], check=True)


def test_every_installed_name_is_our_own(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert [name for name in names if not name.startswith("vetowatch")] == []
    assert {"vetowatch/py.typed", "vetowatch_dashboard/assets/live.js"} < set(names)


def test_every_command_runs_beside_a_project_that_has_the_old_names(home, tmp_path):
    (tmp_path / "migrations").mkdir()
    for name in ("worker.py", "dashboard.py", "migrations/__init__.py", "migrations/env.py"):
        (tmp_path / name).write_text("raise SystemExit('This is the user\\'s own file.')")

    def vetowatch(*arguments):
        return run(home / "bin/vetowatch", *arguments, cwd=tmp_path, PYTHONPATH=str(tmp_path)).stdout

    # The demo migrates, and runs the worker and the dashboard.
    assert "1983-02-01  seatbelts/front" in vetowatch("demo", "--seconds", "10", "--port", "0")
    vetowatch("init")
    assert "Alarms: " in vetowatch("backtest", "seatbelts.csv", "--train", "60")
    dashboard = run(home / "bin/vetowatch-dashboard", "--version", cwd=tmp_path, PYTHONPATH=str(tmp_path))
    assert dashboard.stdout == "vetowatch 0.1.0\n"


@pytest.mark.parametrize("name", ["worker", "dashboard", "migrations"])
def test_a_folder_of_the_user_is_not_hidden(home, tmp_path, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "tasks.py").write_text("print('theirs')")
    assert run(home / "bin/python", "-c", f"import {name}.tasks", cwd=tmp_path).stdout == "theirs\n"


def test_a_warm_cache_serves_though_nothing_can_be_written(home, tmp_path):
    nowhere = {"HOME": str(tmp_path), "XDG_CACHE_HOME": "", "NUMBA_DEBUG_CACHE": "1"}
    run(home / "bin/python", "-c", SCAN, cwd=tmp_path)
    with read_only(home, tmp_path):
        done = run(*AS_ANYONE, home / "bin/python", "-c", SCAN, cwd=tmp_path, **nowhere)
    assert ("data loaded" in done.stdout, done.stdout.splitlines()[-1], done.stderr) == (True, "1", "")


def test_with_no_cache_it_compiles_in_memory_and_says_so_once(home, tmp_path):
    for warm in home.glob("lib/*/site-packages/vetowatch*/**/__pycache__"):
        shutil.rmtree(warm)
    with read_only(home, tmp_path):
        nowhere = {"HOME": str(tmp_path), "XDG_CACHE_HOME": ""}
        done = run(*AS_ANYONE, home / "bin/python", "-c", SCAN, cwd=tmp_path, **nowhere)
    assert (done.stdout, done.stderr.count("compiled in memory"), done.stderr.count("\n")) == ("1\n", 1, 1)


def test_sigterm_ends_a_worker_that_is_compiling(tmp_path):
    port = free_port()
    environment = clean_environment(
        NUMBA_CACHE_DIR=str(tmp_path / "cache"),
        NUMBA_CPU_NAME="generic",  # for which no cache is warm
        VETOWATCH_WORKER__HTTP_PORT=str(port),
        VETOWATCH_DATABASE__URL=f"postgresql://127.0.0.1:{free_port()}/none",
        VETOWATCH_KAFKA__BOOTSTRAP=f"127.0.0.1:{free_port()}",
    )
    worker = Process("The worker", [sys.executable, "-m", "vetowatch_cli", "worker"], tmp_path / "log", environment)
    try:
        worker.wait_until(lambda: is_listening(port) and any(tmp_path.glob("cache/*/*.nbc")))
        worker.process.send_signal(signal.SIGTERM)
        assert worker.process.wait(60) == 0
    finally:
        worker.kill()
    assert not any(tmp_path.glob("cache/*/training.fit*"))
