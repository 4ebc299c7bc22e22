"""The wheel, installed outside the checkout."""

import subprocess
import sys
import zipfile

import pytest

from tests.services.deployment import ROOT, clean_environment


@pytest.mark.timeout(500)
def test_the_wheel_runs_every_command(tmp_path):
    def run(*command):
        environment = clean_environment(PYTHONPATH="")
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT)
    [wheel] = tmp_path.glob("*.whl")
    assert {"vetowatch/py.typed", "dashboard/assets/live.js", "worker/study/data/paper-median-delays.csv"} < set(
        zipfile.ZipFile(wheel).namelist()
    )
    home = tmp_path / "with a space"
    run(sys.executable, "-m", "venv", "--without-pip", home)
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        home / "bin/python",
        "install",
        "--no-compile",
        "-c",
        ROOT / "constraints.txt",
        f"{wheel}[demo]",
    )
    # The demo migrates, and runs the worker and the dashboard.
    assert "1983-02-01  seatbelts/front" in run(home / "bin/vetowatch", "demo", "--seconds", "10", "--port", "0")
    assert "Alarms: " in run(
        home / "bin/vetowatch", "backtest", ROOT / "worker/demo/data/seatbelts.csv", "--train", "60"
    )
    assert run(home / "bin/vetowatch-dashboard", "--version") == "vetowatch 0.1.0\n"
