import pytest

from vetowatch import ConfigError
from vetowatch_store.settings_file import load_settings
from vetowatch_store.sql.database import Database
from vetowatch_worker.kafka import Cluster

TEXT = """
[kafka]
topics = ["a", "b"]
[kafka.client]
"session.timeout.ms" = 10000
sasl.username = "me"
[monitor]
train = 300
[[series]]
match = "plant-7/*"
alpha = 0.001
stale_seconds = 60
[[series]]
match = "plant-*"
train = 100
"""


@pytest.fixture
def load(tmp_path):
    def load(text="", encoding="utf-8", flags=None, **environment):
        (tmp_path / "v.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "v.toml", environment, flags)

    return load


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_the_first_matching_pattern_wins(load, encoding, newline):
    settings = load(TEXT.replace("\n", newline), encoding)
    found = [settings.for_series(name) for name in ("plant-7/a/b", "plant-8/a", "other")]
    assert [(s.monitor.train, s.monitor.alpha, s.stale_seconds) for s in found] == [
        (300, 0.001, 60),
        (100, 0.01, 900),
        (300, 0.01, 900),
    ]
    assert settings.kafka.client == {"session.timeout.ms": 10000, "sasl.username": "me"}


def test_the_environment_overrides_the_file_and_flags_override_both(load):
    settings = load(
        TEXT,
        flags={"train": "50"},
        VETOWATCH_KAFKA__TOPICS="c, 1",
        VETOWATCH_KAFKA__GROUP="007",
        VETOWATCH_KAFKA__CLIENT__SASL_PASSWORD="1e3",
        VETOWATCH_MONITOR__LAGS="[1, 12]",
        VETOWATCH_MONITOR__TRAIN="70",
        VETOWATCH_DASHBOARD__READ_ONLY="true",
        VETOWATCH_WORKER__HTTP_PORT="9100",
    )
    assert (settings.kafka.topics, settings.kafka.group) == (("c", "1"), "007")
    assert settings.kafka.client["sasl.password"] == "1e3"
    assert (settings.dashboard.read_only, settings.worker.http_port) == (True, 9100)
    assert {(p.monitor.train, p.monitor.lags) for p in settings.patterns} == {(50, (1, 12))}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[kafak]", "Did you mean 'kafka'"),
        ("[kafka]\nboostrap = 'x'", "Did you mean 'bootstrap'"),
        ("[monitor]\nalhpa = 1", "Did you mean 'alpha'"),
        ("[[series]]\nmatch = '*'\ntrian = 1", r"\[\[series\]\] 1 has no setting 'trian'. Did you mean 'train'"),
        ("[[series]]\nalpha = 0.1", "has no pattern"),
        ("[[series]]\nmatch = 'a'\nalpha = 2", "alpha is 2"),
        ("[[inputs]]\ntopic = 'observations'\nwhy = 'a'", "there is no 'why'"),
        ("[[inputs]]\ntopic = 'other'", "Add it to kafka.topics"),
        ("[[inputs]]\ntopic = 'other*'", "Add it to kafka.topics"),
        ("[[inputs]]\ntopic = 'observations'\n" * 2, "Two .* Keep one"),
        ("[[inputs]]\ntopic = 'observations'\ny = 'f.*'\nseries = '{a}'", "Put {field} in series"),
        ("[[inputs]]\ntopic = 'observations'\nseries = '{a'", "stray brace"),
        ("[[inputs]]\ntopic = 'observations'\nseries = '{tags.a*}'", "all of an object's members"),
        ("[[inputs]]\ntopic = 'observations'\ny = 'm.*.y'", "set records"),
        ("[[inputs]]\ntopic = 'observations'\ny = ['a']\nx = ['a']", "nothing is monitored"),
        ("[[inputs]]\ntopic = 'observations'\nformat = 'protobuf'", "holds Protobuf. Set registry.url"),
        ("[kafka]\ntopics = ['a b']", "is not a topic"),
        ("[kafka]\ntopics = ['^a(']", "not a regular expression"),
        ("[kafka]\nstart = 'yesterday'", 'an age such as "7d"'),
        ("[kafka]\ntopics = 'a'", "Expected `array`, got `str` - at `kafka.topics`"),
        ("[kafka]\ntopics = ['alarms']", "overlap"),
        ("[kafka]\ngroup = x", "not valid TOML.*line 2"),
    ],
)
def test_mistakes_are_named(load, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)


def test_patterns_of_topics(load):
    sections = "".join(f"[[inputs]]\ntopic = '{topic}'\ny = '{topic[0]}'\n" for topic in ("^m", "?.*", "m.exact"))
    settings = load(f"[kafka]\ntopics = ['*']\nstart = 2026-01-31T09:00:00Z\n{sections}")
    assert [settings.for_topic(topic).y for topic in ("m.exact", "m.a", "n.a", "other")] == ["m", "^", "?", "y"]
    assert list(filter(settings.kafka.reads, ["a", "alarms", "observations.rejected", "__consumer_offsets"])) == ["a"]
    assert settings.kafka.start == "2026-01-31T09:00:00+00:00"


def test_an_unknown_variable_is_a_mistake_too(load):
    with pytest.raises(ConfigError, match="Did you mean 'url'"):
        load(VETOWATCH_DATABASE__URI="x")


@pytest.mark.parametrize(
    ("option", "message"), [("'enable.auto.commit' = true", "cannot set"), ("nonsense = 1", "nonsense")]
)
def test_client_options_are_checked(load, option, message):
    with pytest.raises(ConfigError, match=message):
        Cluster(load(f"[kafka.client]\n{option}").kafka)


@pytest.mark.parametrize(
    "url", ["postgresql://u:se@cret@h/d", "postgresql://u:se@c/ret@h/d", "mysql://u:secret@h/d", "secret"]
)
def test_a_bad_url_is_not_quoted(load, url):
    settings = load(VETOWATCH_DATABASE__URL=url)
    with pytest.raises(ConfigError) as caught:
        Database(settings)
    assert "ret" not in f"{caught.value}{settings!r}{settings.database!r}"


@pytest.mark.parametrize(
    ("rollup", "told"),
    [
        ('values = { p = "p95(ms" }', r"\[\[rollups\]\] 1: values\.p = 'p95\(ms' has a mistake at its end"),
        ('values = { n = "count()" }\nwhere = "a && b"', "at character 3"),
        ('values = { n = "count()" }\ngrace = "-1s"', "grace is '-1s'"),
        ('values = { n = "count()" }\noutput = "requests"', "cannot be its output"),
        ('values = { n = "count()" }\nseries = "{a"', "stray brace"),
        ('value = { n = "count()" }', "Did you mean 'values'"),
    ],
)
def test_a_mistake_in_a_rollup_is_refused_at_start(tmp_path, rollup, told):
    (file := tmp_path / "v.toml").write_text(f'[[rollups]]\ntopic = "requests"\n{rollup}')
    with pytest.raises(ConfigError, match=told):
        load_settings(file, {})


def test_no_pattern_rolls_up_an_output_or_maps_its_fields(tmp_path):
    (file := tmp_path / "v.toml").write_text(
        'kafka.topics = ["*"]\ninputs = [{ topic = "*", y = "v" }]\nrollups = [{ topic = "*", values.n = "count()" }]'
    )
    settings = load_settings(file, {})
    fed = [settings.feeds(settings.rollups[0], topic) for topic in ("requests", "vetowatch.rollups", "alarms")]
    assert (fed, settings.for_topic("vetowatch.rollups").y) == ([True, False, False], "y")
