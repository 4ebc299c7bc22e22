"""The code and settings in the docs."""

import json
import re
import shlex
import tomllib

import jsonschema
import msgspec
import pytest

from tests.services.deployment import ROOT, vetowatch
from vetowatch_store.settings import Settings
from vetowatch_store.settings_file import load_settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# By command and argument, what the docs' example of it must print. The seat-belt law took effect in February 1983.
OUTPUTS = {
    "backtest turbines.csv": [
        r"^turbine-2 .* level fell by ",
        r"^turbine-3 .* output stopped",
        r"^Alarms: 2\. Series monitored: 3 of 3\.",
    ],
    "backtest seatbelts.csv": [
        r"^drivers +1983-.* level fell by .* starting about 1983-0[12]",
        r"^front +1983-.* level fell by .* starting about 1983-0[12]",
        r"^Alarms: 2\. Series monitored: 3 of 3\. Episodes: 1\.",
    ],
    "study --fleet": [
        r"^as set \(α\) +0\.001 +2\.88\b",  # 5,000 series × 288 rows a day × α, over an epoch of 500 rows
        r"^simulated on 500 series",
        r"^250( +\S+){2} +\d\d(\.5)? +\d\d?(\.5)? +\d(\.5)? *$",  # tens of rows for 1σ, and under ten for 4σ
    ],
}


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)]


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code[-30:].strip())
def test_python_runs(code):
    namespace = {}
    exec(code, namespace)
    assert len(namespace["result"].alarms)


@pytest.mark.parametrize(
    "line", [line for block in blocks("sh") for line in block.splitlines() if re.match("vetowatch (?!init)", line)]
)
def test_commands_run(line, tmp_path):
    assert vetowatch("init", cwd=tmp_path).returncode == 0
    run = vetowatch(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    for expected in OUTPUTS[" ".join(line.split()[1:3])]:
        assert re.search(expected, run.stdout, re.MULTILINE), run.stdout
    [written] = re.findall(r"Wrote (\S+\.html)", run.stderr)
    assert "Plotly.newPlot" in (tmp_path / written).read_text()


def test_settings_load_and_the_defaults_are_as_stated(tmp_path):
    loaded = {}
    for block in blocks("toml"):
        (tmp_path / "v.toml").write_text(block)
        loaded[block] = load_settings(tmp_path / "v.toml", {})
    [(text, stated)] = [item for item in loaded.items() if "[dashboard]" in item[0] and "[worker]" in item[0]]
    assert msgspec.structs.replace(stated, monitor={}) == Settings()
    assert stated.patterns[0].monitor == Settings().patterns[0].monitor
    assert text in (ROOT / "cli/vetowatch_cli/samples/vetowatch.toml").read_text()
    listed = tomllib.loads(re.sub(r"(?m)^# ", "", text))
    for section in ("worker", "dashboard"):
        assert listed[section].keys() == set(getattr(stated, section).__struct_fields__)


def test_messages_fit_their_schemas():
    for kind, block in zip(("observation", "alarm"), blocks("json"), strict=True):
        jsonschema.validate(json.loads(block), json.loads((ROOT / f"docs/schemas/{kind}.json").read_text()))


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", file.read_text())
                assert anchor in [heading.lower().replace(",", "").replace(" ", "-") for heading in headings], (
                    f"{page.name}: {anchor}"
                )
