"""Commands that need no broker."""

import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.services.deployment import vetowatch
from tests.services.owner import Owner
from tests.services.sites import MONITOR, Sites
from vetowatch import DataError, MonitorConfig, scan
from vetowatch_cli.commands import app
from vetowatch_store.errors import NotFoundError
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.silences import active_silences
from vetowatch_store.sql.upkeep import heartbeat, sign_off

COMMANDS = [command.callback.__name__ for command in app.registered_commands]
Y = np.random.default_rng(0).normal(size=300) + 4 * (np.arange(300) >= 250)


def invoke(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


@pytest.fixture
def file(tmp_path):
    rows = [f"long,{y!r}" for y in Y.tolist()] + ["[bold]short\x1b[2J,1"] * 40
    (tmp_path / "data.csv").write_text("\n".join(["series,y", *rows]))
    return tmp_path / "data.csv"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert f"Example: vetowatch {command}" in invoke(command, "--help", env={"TERM": "dumb"}).stdout


def test_version():
    assert invoke("--version").stdout == "vetowatch 0.1.0\n"


def test_backtest_reads_standard_input_and_agrees_with_scan(file):
    run = vetowatch("backtest", "-", "--train", 100, "--json", input=file.read_text())
    [expected] = scan(Y, None, MonitorConfig(train=100)).alarms
    [alarm] = map(json.loads, run.stdout.splitlines())
    assert (run.returncode, alarm["series"], alarm["index"], alarm["shift"]) == (
        0,
        "long",
        expected.index,
        expected.shift,
    )
    assert (
        r"[bold]short\x1b[2J: Too short to monitor: it has 40 observations, and training takes 100. Try --train 20."
        in run.stderr
    )


def test_json_is_utf_8_in_any_locale(file):
    table = file.read_text().replace("long", "Kühler")
    run = vetowatch("backtest", "-", "--train", 100, "--json", input=table, environment={"PYTHONIOENCODING": "ascii"})
    assert json.loads(run.stdout)["series"] == "Kühler"


def test_backtest_prints_a_table(file):
    output = invoke("backtest", file, "--train", 100).stdout
    assert "starting about observation 250" in output
    assert "Alarms: 1. Series monitored: 1 of 2." in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["backtest", "absent.csv"], "Cannot read absent.csv"),
        (["backtest", "."], "Is a directory"),
        (["backtest", "-", "--alpha", "5%"], "alpha is '5%'"),
        (["status", "--config", "absent.toml"], "Cannot read the settings file"),
        (["study", "--noise", "gausian"], "Did you mean 'gaussian'"),
        (["backtset"], "No such command"),
    ],
)
def test_a_mistake_exits_2_without_a_traceback(arguments, message):
    run = vetowatch(*arguments)
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)
    assert message in run.stderr


@pytest.mark.parametrize(("experiment", "rows"), [("paper-rates", 432), ("paper-delays", 252)])
def test_study_sets_every_cell_beside_the_papers(tmp_path, experiment, rows):
    result = invoke("study", experiment, "--runs", 10, "--json", "--html", tmp_path / "s.html")
    assert len([json.loads(line)["ours"] for line in result.stdout.splitlines()]) == rows
    assert "Plotly.newPlot" in (tmp_path / "s.html").read_text()


def test_study_of_own_settings_is_seeded_and_counts_false_alarms_a_day(tmp_path):
    arguments = [
        "study",
        "--train",
        50,
        "--on-alarm",
        "retrain",
        "--alpha",
        0.1,
        "--fleet",
        100,
        "--per-day",
        105,
        "--runs",
        200,
        "--json",
    ]
    first, again = (invoke(*arguments, "--html", tmp_path / "s.html").stdout for _ in range(2))
    rows = list(map(json.loads, first.splitlines()))
    assert first == again
    assert rows[0]["a day"] == "20"  # 10,500 observations, in epochs of 47.5 and a retraining of 50 in one of ten
    assert float(rows[3]["4σ"]) < float(rows[3]["1σ"])


def test_actions_are_stored_with_who_and_when(configured, database, database_url):
    owner = Owner(configured(monitor={"train": 100}), database).feed([("a", {"y": y}) for y in Y.tolist()])
    [raised] = owner.commit().alarms

    def act(*arguments):
        return invoke(*arguments, env={"VETOWATCH_DATABASE__URL": database_url}).stdout

    assert act("ack", raised.message.id, "--note", "it's; --fine", "--by", "kim") == "Acknowledged 1.\n"
    assert "1 had been already" in act("ack", raised.message.id, "--by", "lee")
    [stored] = list_alarms(database, AlarmFilter(status="acknowledged"), 5)
    assert (stored.acknowledged_by, stored.note) == ("kim", "it's; --fine")

    act("silence", "plant-7/*", "--until", "2h", "--by", "kim")
    [silence] = active_silences(database)
    assert (silence.until - datetime.now(UTC)).total_seconds() == pytest.approx(7200, abs=120)
    assert "Silence 1: plant-7/* until" in act("status")
    act("unsilence", 1)
    assert active_silences(database) == []

    act("reset", "a")
    owner.commit()
    owner.commit()
    assert json.loads(act("status", "--json"))["epoch"] == 3

    for arguments, error in [
        (["reset", "b"], NotFoundError),
        (["ack", "b"], NotFoundError),
        (["silence", "b", "--until", "2020-01-01"], DataError),
        (["silence", "b", "--until", "soon"], DataError),
    ]:
        with pytest.raises(error):
            act(*arguments)


def test_status_shows_warnings_and_a_missing_worker(configured, database, database_url):
    Owner(configured(monitor={"train": 290}), database).feed([("a", {"y": y}) for y in Y[:290].tolist()]).commit()
    output = invoke("status", env={"VETOWATCH_DATABASE__URL": database_url}).stdout
    assert "PROBLEM: No worker is running" in output
    assert "a: The training sample seems to change level near observation 250" in output


def test_a_topic_that_nobody_reads_is_a_problem_until_it_is_forgotten(configured, database, database_url):
    def act(*arguments):
        return invoke(*arguments, env={"VETOWATCH_DATABASE__URL": database_url}).stdout

    Owner(configured(kafka={"topics": ["old"]}), database).feed([("a", {"y": 1})]).commit()
    with pytest.raises(DataError, match="still reads"):
        act("forget", "old")
    database.query("UPDATE partitions SET checkpoint_at = now() - interval '1 hour'")
    Owner(configured(), database).feed([("b", {"y": 1})]).commit()
    heartbeat(database, "worker", 1, 0.0, [])
    assert "No worker is reading old[0]. That data is 60 min old" in act("status")
    assert "If the topic old is gone for good, run `vetowatch forget`" in act("status")
    heartbeat(database, "held up", 0, 0.0, [], topics=["old"])
    assert "forget" not in act("status")
    with pytest.raises(DataError, match="still reads"):
        act("forget", "old")
    sign_off(database, "held up")
    assert act("forget", "old") == "Deleted 1 series.\n"
    assert act("status").startswith("Series: 1 ")


def test_init_writes_what_a_backtest_needs_and_keeps_what_is_there(tmp_path):
    assert vetowatch("init", "new", cwd=tmp_path).returncode == 0
    folder = tmp_path / "new"
    run = vetowatch("backtest", "seatbelts.csv", "--config", "vetowatch.toml", "--train", 60, cwd=folder)
    assert "Alarms: " in run.stdout
    (folder / "vetowatch.toml").write_text("mine")
    assert "Kept vetowatch.toml" in vetowatch("init", cwd=folder).stdout
    assert (folder / "vetowatch.toml").read_text() == "mine"
    refused = vetowatch("init", "vetowatch.toml", cwd=folder)
    assert (refused.returncode, "Name another folder" in refused.stderr) == (2, True)


def test_episodes_are_listed_and_acted_on_and_many_are_counted_first(configured, database, database_url):
    def act(*arguments):
        return invoke(*arguments, env={"VETOWATCH_DATABASE__URL": database_url})

    sites = Sites(pumps=12)
    Owner(configured(monitor=MONITOR), database).feed([*sites.records(140), *sites.records(40, ("site-2/",))]).commit()
    episode = json.loads(act("episodes", "--json").stdout)
    assert "12 series: site-2/* 12 of 12" in act("episodes", "SITE-2").stdout
    assert f"Episode {episode['id']}: 12 series" in act("status").stdout
    assert act("ack", "--episode", episode["id"]).stdout == "Acknowledged 12.\n"

    assert "SITE-1 matches 12 series" in act("silence", "SITE-1", "--until", "1h").stderr
    act("silence", "site-3/pump-1", "--until", "1h")
    rows = map(json.loads, act("status", "--json").stdout.splitlines())
    assert sum(row["silenced"] for row in rows) == 13

    with pytest.raises(DataError, match="add --yes"):
        act("reset", "SITE-4/*")
    assert "matches 12 series" in act("reset", "--episode", episode["id"], "--dry-run").stdout
    assert database.query("SELECT 1 FROM resets") == []
    act("reset", "SITE-4/*", "--yes")
    act("reset", "site-0/pump-1")
    assert len(database.query("SELECT 1 FROM resets")) == 13
    assert "will retire 1 series" in act("retire", "site-0/pump-1", "--yes", "--note", "sold").stdout
    assert database.query("SELECT note FROM resets WHERE retires") == [("sold",)]
    assert "Mark 1 matches 12 series" in act("mark", "site-2/*", "deploy v2.31", "--url", "https://ci.example/1").stdout


def test_a_backtest_of_a_fleet_leads_with_episodes_and_gives_logs_as_percentages(tmp_path):
    sites, file = Sites(pumps=12), tmp_path / "fleet.csv"
    records = [*sites.records(140), *sites.records(40, ("site-2/",))]
    file.write_text("series,ts,y\n" + "".join(f"{name},{value['ts']},{value['y']}\n" for name, value in records))
    arguments = ("backtest", file, "--log", "--train", 100, "--alpha", 1e-6, "--min-change", 0.1, "--direction", "up")
    output = invoke(*arguments, "--html", tmp_path / "r.html").stdout
    assert re.search(r"12 series: site-2/\* 12 of 12 +level rose by [23]\d(\.\d)?%: (19|20)[.\d]* → 2[56]", output)
    assert "smallest step that it would catch" in output
    [episode] = map(json.loads, invoke(*arguments, "--episodes", "--json").stdout.splitlines())
    assert (episode["series"], len(episode["alarms"])) == (12, 12)

    report = (tmp_path / "r.html").read_text()
    headings = re.findall("<h2>(.*?)</h2>", report)
    assert headings[:3] == ["Episodes", "The largest changes", "Alarms"]
    assert all(text in report for text in ("train = 100, horizon = 100, alpha = 1e-06", "direction = up", "and --log"))
