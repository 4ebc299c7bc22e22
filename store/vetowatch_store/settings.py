"""The settings, as types. `settings_file` fills them from TOML and the environment."""

import glob
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Literal, get_args

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from vetowatch import ConfigError, MonitorConfig
from vetowatch.errors import suggestion
from vetowatch.expressions import parse_condition
from vetowatch.present.clock import length_of
from vetowatch.rollups.definition import Rollup, seconds_of
from vetowatch_store.events import GONE_HOURS
from vetowatch_store.notation import check_topic, is_pattern, matches, start_time, template_parts

Positive = Annotated[float, Meta(gt=0, le=1e10)]
Count = Annotated[int, Meta(ge=1, le=10**9)]
Port = Annotated[int, Meta(ge=0, le=65535)]
Name = Annotated[str, Meta(min_length=1, pattern="^[^\x00]*$")]
Topic = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
Label = Annotated[str, Meta(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]  # as Alertmanager allows

SampleFormat = Literal["otlp", "prometheus", "influx", "collectd"]  # of metric streams, which need no mapping
Format = Literal["json", "avro", "protobuf", SampleFormat]

DAY = 86_400.0
_USUAL_TOPICS = ("observations",)
# Those of [worker] that [[series]] may override.
_TIMING = ("stale_seconds", "expire_days", "expire_untrained_days", "gone_hours")


class Section(Struct, frozen=True):
    def __repr__(self) -> str:  # several sections hold passwords
        return f"{type(self).__name__}(...)"


class KafkaSettings(Section, frozen=True):
    bootstrap: Name = "127.0.0.1:9092"
    topics: tuple[str, ...] = _USUAL_TOPICS  # names and patterns
    group: Name = "vetowatch"
    consumer_group: str = ""
    alarm_topic: Topic = "alarms"
    reject_topic: Topic = "observations.rejected"
    update_topic: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{0,249}$")] = ""
    client: dict[str, str | int | float | bool] = field(default_factory=dict)
    start: str = "earliest"
    backlog: Literal["alarm", "train"] = "alarm"
    token_function: str = ""

    def __post_init__(self) -> None:
        for topic in self.topics:
            check_topic(topic, "kafka.topics")
        start_time(self.start, 0)

    @property
    def group_id(self) -> str:
        return self.consumer_group or self.group

    @property
    def outputs(self) -> set[str]:
        return {self.alarm_topic, self.reject_topic, self.update_topic} - {""}

    @property
    def named_topics(self) -> list[str]:
        return [topic for topic in self.topics if not is_pattern(topic)]

    def reads(self, topic: str) -> bool:
        """No pattern matches Kafka's own topics, nor ours, whose rejects would be rejected without end."""
        is_fair = topic not in self.outputs and not topic.startswith("__")
        return topic in self.topics or (is_fair and any(matches(topic, pattern) for pattern in self.topics))


class DatabaseSettings(Section, frozen=True):
    url: Name = "postgresql://vetowatch@127.0.0.1/vetowatch"
    schema: Annotated[str, Meta(pattern=r"^((?!pg_)[A-Za-z_][A-Za-z0-9_-]{0,62})?$")] = ""


class WorkerSettings(Section, frozen=True):
    checkpoint_seconds: Annotated[float, Meta(gt=0, le=5)] = 1.0
    stale_seconds: Positive = 900.0
    silence_alerts: bool = True
    gone_hours: Positive = GONE_HOURS
    expire_days: Positive = 90.0
    expire_untrained_days: Positive = 2.0
    history_rows: Count = 2_000
    alarm_days: Positive = 90.0
    max_series_per_partition: Count = 250_000
    memory_mb: Count | None = None
    http_host: Name = "127.0.0.1"
    http_port: Port | None = None
    log_format: Literal["text", "json"] = "text"


class DashboardSettings(Section, frozen=True):
    host: Name = "127.0.0.1"
    port: Port = 8050
    password: str = ""
    user_header: str = ""
    trusted_proxies: tuple[Name, ...] = ("127.0.0.1",)
    allow_anonymous: bool = False
    read_only: bool = False
    prefix: Annotated[str, Meta(pattern=r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$")] = ""
    url: Annotated[str, Meta(pattern=r"^(https?://\S+)?$")] = ""

    @property
    def address(self) -> str:
        """At which people reach it, for links in notices."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return (self.url or f"http://{host}:{self.port}{self.prefix}").rstrip("/")


class NotifySettings(Section, frozen=True):
    kind: Literal["alertmanager", "slack", "webhook"]
    url: Name | Annotated[tuple[Name, ...], Meta(min_length=1)]
    match: str = "*"
    max_age: str | Positive = "6h"
    headers: dict[Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]+$")], str] = field(default_factory=dict)
    labels: dict[Label, str] = field(default_factory=dict)
    segments: tuple[Label, ...] = ()
    until: Literal["recovered", "settled"] = "recovered"
    group_wait: str | Positive = "30s"

    def __post_init__(self) -> None:
        for key in ("max_age", "group_wait"):
            if _seconds(value := getattr(self, key)) is None or (key == "max_age" and not self.max_seconds):
                raise ConfigError(f'[[notify]]: {key} is {value!r}. Give a length such as "6h" or "30s", or seconds.')

    @property
    def max_seconds(self) -> float:
        return _seconds(self.max_age) or 0.0

    @property
    def wait_seconds(self) -> float:
        return _seconds(self.group_wait) or 0.0


def _seconds(length: str | float) -> float | None:
    return length_of(length) if isinstance(length, str) else length


class RegistrySettings(Section, frozen=True):
    url: str = ""
    client: dict[str, str | int | float | bool] = field(default_factory=dict)


class _Reading(Section, frozen=True, kw_only=True):
    """What [[inputs]] and [[rollups]] both say of a topic's records."""

    format: Format = "json"
    y: Name | Annotated[tuple[Name, ...], Meta(min_length=1)] = "y"
    records: str = ""
    ts: str = "ts"
    ts_unit: Literal["auto", "days"] = "auto"
    where: str = ""
    # Globs, for metric streams only.
    drop: tuple[Name, ...] = ()
    counters: tuple[Name, ...] = ()
    gauges: tuple[Name, ...] = ()

    @property
    def has_samples(self) -> bool:
        return self.format in get_args(SampleFormat)


class InputSettings(_Reading, frozen=True):
    """Where a topic's records keep their fields, as dotted paths."""

    topic: str  # a name or a pattern
    x: str | tuple[Name, ...] | dict[Name, Name] = "x"
    seq: str = "seq"
    series: str = ""
    key_format: Literal["auto", "text", "json", "avro", "protobuf", "integer", "uuid"] = "auto"

    @property
    def y_paths(self) -> tuple[str, ...]:
        """In a metric stream, globs of the metrics' names."""
        if self.has_samples and self.y == "y":
            return ("*",)
        return (self.y,) if isinstance(self.y, str) else tuple(dict.fromkeys(self.y))

    @property
    def has_many_fields(self) -> bool:
        return not isinstance(self.y, str) or "*" in self.y

    @property
    def is_keyed(self) -> bool:
        """Whether a record belongs to one series, whose name is its key."""
        return not (self.series or self.records or self.has_many_fields) and self.key_format == "auto"

    @property
    def template(self) -> str:
        if self.has_samples:
            return self.series or "{field}/{*}"
        return self.series or ("{key}/{field}" if self.has_many_fields else "{key}")

    @property
    def regressor_paths(self) -> dict[str, str]:
        """By name. Empty if `x` is the path of one object or array."""
        if isinstance(self.x, str):
            return {}
        return self.x if isinstance(self.x, dict) else {path: path for path in self.x}

    def check(self) -> None:
        check_topic(self.topic, "[[inputs]]")
        where, placeholders = f"[[inputs]] for {self.topic!r}", {p.placeholder for p in template_parts(self.template)}
        if "field" not in placeholders and (len(self.y_paths) > 1 or "*" in self.y_paths[0]):
            raise ConfigError(f"{where}: y has several fields, which would share one series. Put {{field}} in series.")
        self.check_format(where)
        if self.has_samples:
            return
        if any("*" in path.rpartition(".")[0] for path in self.y_paths):
            raise ConfigError(f"{where}: only a path's last step may have a *. For an array of records, set records.")
        if any("*" in path.removesuffix(".*") or path == ".*" for path in placeholders):
            raise ConfigError(f"{where}: in series, a * stands for all of an object's members. Write {{tags.*}}.")
        if self.has_many_fields and {*self.y_paths} <= {*self.regressor_paths.values(), str(self.x)} - {"x"}:
            raise ConfigError(f"{where}: every field of y is a regressor, so nothing is monitored. Add another.")

    def check_format(self, where: str) -> None:
        """No setting may be ignored."""
        of_mappings, of_samples = (
            ("x", "ts", "ts_unit", "seq", "records", "key_format"),
            ("where", "drop", "counters", "gauges"),
        )
        for name in of_mappings if self.has_samples else of_samples:
            if getattr(self, name) != getattr(InputSettings(""), name):
                remedy = "Use [[rollups]] for that" if name in ("x", "where") else "Leave it out"
                raise ConfigError(f"{where}: {name} does not apply to the format {self.format!r}. {remedy}.")
        if self.where:
            parse_condition(self.where)


class RollupSettings(_Reading, frozen=True, dict=True):
    """Which records are aggregated, under what names. `series`, `peers` and `source` are templates."""

    topic: str | Annotated[tuple[str, ...], Meta(min_length=1)]  # names and patterns
    every: str | Positive = "1m"
    values: dict[Name, str] = field(default_factory=dict)
    series: Name = "{key}"
    grace: str | float = "30s"
    x: str | tuple[str, ...] | dict[str, str | tuple[str, ...]] = ()
    peers: str = ""
    source: str = ""
    output: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{0,249}$")] = ""

    @property
    def template(self) -> str:
        if self.has_samples and self.series == "{key}":
            return "{*}" if self.values else "{field}/{*}"
        return self.series

    @property
    def stream(self) -> InputSettings:
        """For decoding a metric stream. By default only the metrics that its values name are read."""
        named = [aggregate.field for value in self.rollup.values.values() for aggregate in value.aggregates]
        y = tuple(map(glob.escape, named)) if self.y == "y" and self.values and all(named) else self.y
        own: dict[str, Any] = {name: getattr(self, name) for name in ("where", "drop", "counters", "gauges")}
        return replace(self.input(self.template), x="x", y=y, **own)

    @property
    def topics(self) -> tuple[str, ...]:
        return (self.topic,) if isinstance(self.topic, str) else self.topic

    @cached_property
    def rollup(self) -> Rollup:
        return Rollup(self.every, self.values, self.x, self.where, bool(self.peers), self.has_samples)

    @property
    def grace_seconds(self) -> float:
        return seconds_of(self.grace, "grace")

    @property
    def name(self) -> str:
        """It is stored under this, which holds what decides the bucket that a record is in."""
        where = f" where {self.where}" if self.where else ""
        return f"{','.join(self.topics)} by {self.template} every {self.rollup.every:.10g}s{where}"

    def input(self, template: str) -> InputSettings:
        """For decoding its records, and filling one of its templates."""
        where: dict[str, Any] = {"ts": self.ts, "ts_unit": self.ts_unit, "records": self.records}
        return InputSettings(self.topics[0], format=self.format, x="", series=template, **where)

    def check(self) -> None:
        _ = self.rollup, self.grace_seconds
        for topic in self.topics:
            check_topic(topic, "topic")
        for name in ("source", "records", "ts", "ts_unit") if self.has_samples else ("y", "drop", "counters", "gauges"):
            if getattr(self, name) != getattr(RollupSettings(""), name):
                raise ConfigError(f"{name} does not apply to the format {self.format!r}. Leave it out.")
        if self.has_samples and not self.values:
            if self.x:
                raise ConfigError('x names values, and there are none. Add values, as in { rps = "rate(requests)" }.')
            if "{field}" not in self.template and (len(self.stream.y_paths) > 1 or "*" in self.stream.y_paths[0]):
                raise ConfigError("Different metrics would share one series. Put {field} in series, or add values.")
        for template in (self.series, self.peers, self.source):
            for _text, path in template_parts(template):
                if self.has_samples:
                    continue
                if path == "field":
                    raise ConfigError(
                        "A value's name is added to series by itself. For a field so called, write {.field}."
                    )
                if "*" in path.removesuffix(".*") or path == ".*":
                    raise ConfigError(f"In {template!r}, a * stands for all of an object's members. Write {{tags.*}}.")


@dataclass(frozen=True, eq=False)
class SeriesSettings:
    """What applies to the series whose names match a pattern."""

    match: str
    monitor: MonitorConfig
    stale_seconds: float
    expire_seconds: float
    untrained_seconds: float
    silence_alerts: bool
    gone_seconds: float


class Settings(Section, frozen=True, dict=True):
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    database: DatabaseSettings = field(default_factory=DatabaseSettings)
    worker: WorkerSettings = field(default_factory=WorkerSettings)
    dashboard: DashboardSettings = field(default_factory=DashboardSettings)
    registry: RegistrySettings = field(default_factory=RegistrySettings)
    inputs: tuple[InputSettings, ...] = ()
    rollups: tuple[RollupSettings, ...] = ()
    notify: tuple[NotifySettings, ...] = ()
    monitor: dict[str, Any] = field(default_factory=dict)
    series: tuple[dict[str, Any], ...] = ()

    def __post_init__(self) -> None:
        kafka = self.kafka
        if kafka.alarm_topic == kafka.reject_topic or {kafka.alarm_topic, kafka.reject_topic} & {*kafka.topics}:
            raise ConfigError("alarm_topic, reject_topic and the input topics overlap. Give each its own name.")
        if kafka.update_topic in (kafka.alarm_topic, kafka.reject_topic, *kafka.topics):
            raise ConfigError("update_topic is another topic's name. Give it its own.")
        self._check_inputs()
        self._check_rollups()
        _ = self.patterns  # so that a mistake shows now, not at the first series that matches

    @cached_property
    def patterns(self) -> list[SeriesSettings]:
        """The [[series]] sections in order, then the defaults."""
        default = self._pattern({"match": "*"}, "[monitor]")
        return [*(self._pattern(entry, f"[[series]] {i}") for i, entry in enumerate(self.series, 1)), default]

    def for_series(self, name: str) -> SeriesSettings:
        for pattern in self.patterns[:-1]:
            if fnmatchcase(name, pattern.match):
                return pattern
        return self.patterns[-1]

    def for_topic(self, topic: str) -> InputSettings:
        """The section that names it, or else the first whose pattern matches."""
        fitting = [
            source for source in self.inputs if matches(topic, source.topic) and topic not in self.rollup_outputs
        ]
        return min(fitting, key=lambda source: source.topic != topic, default=InputSettings(topic))

    @cached_property
    def named_rollups(self) -> dict[str, RollupSettings]:
        named: dict[str, RollupSettings] = {}
        for position, own in enumerate(self.rollups):
            twins = sum(earlier.name == own.name for earlier in self.rollups[:position])
            named[f"{own.name} ({twins + 1})" if twins else own.name] = own
        return named

    def output_of(self, rollup: RollupSettings) -> str:
        return rollup.output or f"{self.kafka.group}.rollups"

    @cached_property
    def rollup_outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(self.output_of, self.rollups)))

    @cached_property
    def subscription(self) -> KafkaSettings:
        """[kafka], with every topic that the workers read."""
        rolled_up = (topic for own in self.rollups for topic in own.topics)
        return replace(self.kafka, topics=tuple(dict.fromkeys((*self.kafka.topics, *rolled_up, *self.rollup_outputs))))

    def monitors(self, topic: str) -> bool:
        return self.kafka.reads(topic) or topic in self.rollup_outputs

    def feeds(self, rollup: RollupSettings, topic: str) -> bool:
        """No pattern matches a rollup's output, which would be rolled up without end."""
        is_matched = topic not in self.rollup_outputs and replace(self.kafka, topics=rollup.topics).reads(topic)
        return is_matched or topic in rollup.topics

    def needs(self, topic: str) -> bool:
        """Whether it is a problem if this input is missing. Whoever has only rollups need not unset kafka.topics."""
        is_unasked = self.rollups and self.kafka.topics == _USUAL_TOPICS == (topic,)
        is_rolled_up = any(topic in own.topics for own in self.rollups)
        return topic not in self.rollup_outputs and (is_rolled_up or not is_unasked)

    def _check_rollups(self) -> None:
        if not (self.kafka.topics or self.rollups):
            raise ConfigError("kafka.topics is empty. Name a topic, or add [[rollups]].")
        for number, own in enumerate(self.rollups, 1):
            try:
                own.check()
                check_topic(output := self.output_of(own), "output")
                if is_pattern(output) or output in (*own.topics, *self.kafka.outputs):
                    raise ConfigError(f"{output!r} cannot be its output. Set output to a topic of its own.")
                if self.kafka.reject_topic in own.topics:
                    raise ConfigError("It reads reject_topic, whose rejects would be rejected without end.")
                if own.format in ("avro", "protobuf") and not self.registry.url:
                    raise ConfigError(f"Its topic holds {own.format.title()}. Set registry.url.")
            except ConfigError as error:
                raise ConfigError(f"[[rollups]] {number}: {error}") from None

    def _check_inputs(self) -> None:
        for position, source in enumerate(self.inputs):
            source.check()
            topic, kafka = source.topic, self.kafka
            if any(earlier.topic == topic for earlier in self.inputs[:position]):
                raise ConfigError(
                    f"Two [[inputs]] name the topic {topic!r}. Keep one: y takes a list of paths, for a series each."
                )
            # Whether two patterns will ever match the same topic cannot be told from here.
            may_match = is_pattern(topic) and any(is_pattern(own) or matches(own, topic) for own in kafka.topics)
            if not (may_match or kafka.reads(topic)):
                raise ConfigError(f"[[inputs]] names the topic {topic!r}. Add it to kafka.topics.")
            for kind in {source.format, source.key_format} & {"avro", "protobuf"}:
                if not self.registry.url:
                    raise ConfigError(f"The topic {topic!r} holds {kind.title()}. Set registry.url.")

    def _pattern(self, entry: dict[str, Any], where: str) -> SeriesSettings:
        entry = dict(entry)
        if not isinstance(match := entry.pop("match", None), str):
            raise ConfigError(f'{where} has no pattern. Add one, such as match = "plant-7/*".')
        if "expire_days" in entry:  # whoever sets that for some series knows their pace
            entry.setdefault("expire_untrained_days", entry["expire_days"])
        timing = {key: entry.pop(key, getattr(self.worker, key)) for key in _TIMING}
        for key, value in timing.items():
            if type(value) not in (int, float) or not 0 < value <= 1e10:
                raise ConfigError(f"{where}: {key} is {value!r}. Give a positive number.")
        if not isinstance(alerts := entry.pop("silence_alerts", self.worker.silence_alerts), bool):
            raise ConfigError(f"{where}: silence_alerts is {alerts!r}. Write true or false.")
        known = [option.name for option in fields(MonitorConfig)]
        for key in (options := self.monitor | entry):
            if key not in known:
                choices = known if where == "[monitor]" else [*known, *timing, "silence_alerts"]
                raise ConfigError(f"{where} has no setting {key!r}. {suggestion(key, choices)}")
        try:
            monitor = MonitorConfig(**options)
        except ConfigError as error:
            raise ConfigError(str(error) if where == "[monitor]" else f"{where}: {error}") from None
        stale, untrained = timing["stale_seconds"], timing["expire_untrained_days"] * DAY
        return SeriesSettings(
            match,
            monitor,
            stale,
            timing["expire_days"] * DAY,
            max(untrained, stale),
            alerts,
            timing["gone_hours"] * 3_600,
        )
