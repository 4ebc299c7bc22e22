"""The settings, as types. `settings_file` fills them from TOML and the environment."""

from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from vetowatch import ConfigError, MonitorConfig
from vetowatch.clock import length_of
from vetowatch.errors import suggestion

Positive = Annotated[float, Meta(gt=0, le=1e10)]
Count = Annotated[int, Meta(ge=1, le=10**9)]
Port = Annotated[int, Meta(ge=0, le=65535)]
Name = Annotated[str, Meta(min_length=1, pattern="^[^\x00]*$")]
Topic = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
Label = Annotated[str, Meta(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]  # as Alertmanager allows

DAY = 86_400.0


class Section(Struct, frozen=True):
    def __repr__(self) -> str:  # several sections hold passwords
        return f"{type(self).__name__}(...)"


class KafkaSettings(Section, frozen=True):
    bootstrap: Name = "127.0.0.1:9092"
    topics: Annotated[tuple[Topic, ...], Meta(min_length=1)] = ("observations",)
    group: Name = "vetowatch"
    consumer_group: str = ""
    alarm_topic: Topic = "alarms"
    reject_topic: Topic = "observations.rejected"
    update_topic: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{0,249}$")] = ""
    client: dict[str, str | int | float | bool] = field(default_factory=dict)

    @property
    def group_id(self) -> str:
        return self.consumer_group or self.group


class DatabaseSettings(Section, frozen=True):
    url: Name = "postgresql://vetowatch@127.0.0.1/vetowatch"
    schema: Annotated[str, Meta(pattern=r"^((?!pg_)[A-Za-z_][A-Za-z0-9_-]{0,62})?$")] = ""


class WorkerSettings(Section, frozen=True):
    checkpoint_seconds: Annotated[float, Meta(gt=0, le=5)] = 1.0
    stale_seconds: Positive = 900.0
    expire_days: Positive = 90.0
    history_rows: Count = 2_000
    alarm_days: Positive = 90.0
    max_series_per_partition: Count = 250_000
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
    kind: Literal["alertmanager", "webhook"]
    url: Name | Annotated[tuple[Name, ...], Meta(min_length=1)]
    match: str = "*"
    max_age: str | Positive = "6h"
    headers: dict[Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]+$")], str] = field(default_factory=dict)
    labels: dict[Label, str] = field(default_factory=dict)
    segments: tuple[Label, ...] = ()

    def __post_init__(self) -> None:
        if not self.max_seconds:
            raise ConfigError(f'[[notify]]: max_age is {self.max_age!r}. Give a length such as "6h", or seconds.')

    @property
    def max_seconds(self) -> float:
        return (length_of(self.max_age) or 0.0) if isinstance(self.max_age, str) else self.max_age


class RegistrySettings(Section, frozen=True):
    url: str = ""
    client: dict[str, str | int | float | bool] = field(default_factory=dict)


class InputSettings(Section, frozen=True):
    """Where a topic's records keep their fields, as dotted paths."""

    topic: Topic
    format: Literal["json", "avro"] = "json"
    y: Name = "y"
    x: str | tuple[Name, ...] | dict[Name, Name] = "x"
    ts: str = "ts"
    seq: str = "seq"

    @property
    def regressor_paths(self) -> dict[str, str]:
        """By name. Empty if `x` is the path of one object or array."""
        if isinstance(self.x, str):
            return {}
        return self.x if isinstance(self.x, dict) else {path: path for path in self.x}


@dataclass(frozen=True, eq=False)
class SeriesSettings:
    """What applies to the series whose names match a pattern."""

    match: str
    monitor: MonitorConfig
    stale_seconds: float
    expire_seconds: float


class Settings(Section, frozen=True, dict=True):
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    database: DatabaseSettings = field(default_factory=DatabaseSettings)
    worker: WorkerSettings = field(default_factory=WorkerSettings)
    dashboard: DashboardSettings = field(default_factory=DashboardSettings)
    registry: RegistrySettings = field(default_factory=RegistrySettings)
    inputs: tuple[InputSettings, ...] = ()
    notify: tuple[NotifySettings, ...] = ()
    monitor: dict[str, Any] = field(default_factory=dict)
    series: tuple[dict[str, Any], ...] = ()

    def __post_init__(self) -> None:
        kafka = self.kafka
        if kafka.alarm_topic == kafka.reject_topic or {kafka.alarm_topic, kafka.reject_topic} & {*kafka.topics}:
            raise ConfigError("alarm_topic, reject_topic and the input topics overlap. Give each its own name.")
        if kafka.update_topic in (kafka.alarm_topic, kafka.reject_topic, *kafka.topics):
            raise ConfigError("update_topic is another topic's name. Give it its own.")
        for source in self.inputs:
            if source.topic not in kafka.topics:
                raise ConfigError(f"[[inputs]] names the topic {source.topic!r}. Add it to kafka.topics.")
            if source.format == "avro" and not self.registry.url:
                raise ConfigError(f"The topic {source.topic!r} holds Avro. Set registry.url.")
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
        return next((source for source in self.inputs if source.topic == topic), InputSettings(topic))

    def _pattern(self, entry: dict[str, Any], where: str) -> SeriesSettings:
        entry = dict(entry)
        if not isinstance(match := entry.pop("match", None), str):
            raise ConfigError(f'{where} has no pattern. Add one, such as match = "plant-7/*".')
        timing = {key: entry.pop(key, getattr(self.worker, key)) for key in ("stale_seconds", "expire_days")}
        for key, value in timing.items():
            if type(value) not in (int, float) or not 0 < value <= 1e10:
                raise ConfigError(f"{where}: {key} is {value!r}. Give a positive number.")
        known = [option.name for option in fields(MonitorConfig)]
        for key in (options := self.monitor | entry):
            if key not in known:
                choices = known if where == "[monitor]" else [*known, *timing]
                raise ConfigError(f"{where} has no setting {key!r}. {suggestion(key, choices)}")
        try:
            monitor = MonitorConfig(**options)
        except ConfigError as error:
            raise ConfigError(str(error) if where == "[monitor]" else f"{where}: {error}") from None
        return SeriesSettings(match, monitor, timing["stale_seconds"], timing["expire_days"] * DAY)
