"""What the API takes and gives. Its OpenAPI description is made from these."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from vetowatch.episodes.outline import State
from vetowatch_store.messages import Action, AlarmMessage, EpisodeMessage
from vetowatch_store.sql.attention import Status
from vetowatch_store.sql.marks import Mark
from vetowatch_store.sql.silences import Silence
from vetowatch_store.sql.verdicts import Verdict

Search = Annotated[str, Meta(description="Part of a series' name, or a glob, in any letter case.")]
Pattern = Annotated[str, Meta(description="A series' whole name, which means it alone; or else a search.")]


class Request(Struct, forbid_unknown_fields=True, kw_only=True):
    pass


class Paging(Request):
    page: Annotated[int, Meta(ge=1, le=10**9)] = 1
    limit: Annotated[int, Meta(ge=1, le=1_000)] = 100

    @property
    def skip(self) -> int:
        return (self.page - 1) * self.limit


class SeriesQuery(Paging):
    search: Search = ""
    show: Literal["all", "open", "training", "monitoring", "alarmed", "stale", "warned", "blind"] = "all"
    sort: Literal["name", "urgency", "state", "closeness", "observations", "seen"] = "name"


class AlarmQuery(Paging):
    search: Search = ""
    status: Literal["all", "open", "acknowledged", "silenced"] = "all"
    watch: Literal["all", "level", "slopes", "variance"] = "all"
    hours: Annotated[float, Meta(ge=0, le=1e6, description="Raised within so many; 0 for any time.")] = 0
    sort: Literal["newest", "size"] = "newest"


class EpisodeQuery(Paging):
    search: Search = ""
    state: Literal["all", "open", "ongoing", "recovered", "settled"] = "all"
    sort: Literal["newest", "urgency", "size"] = "newest"


class Acknowledgement(Request):
    """Of alarms, or of an episode. The verdict "expected" makes an ongoing change's level the baseline."""

    alarms: list[str] = []
    episode: int | None = None
    note: str = ""
    verdict: Verdict | None = None


class Reset(Request):
    """Of a pattern's series, or of an episode's. With `dry_run`, it only counts them."""

    pattern: Pattern = ""
    episode: int | None = None
    note: str = ""
    dry_run: bool = False


class FullReset(Reset):
    """With `everything`, seasons and curves are forgotten too."""

    everything: bool = False


class Retirement(Reset):
    """Of one series by its whole name, or of the stale ones among a pattern's or an episode's."""


class NewSilence(Reset, kw_only=True):
    """Of a pattern, or of an episode's patterns. With `dry_run`, it only counts their series."""

    until: Annotated[
        str, Meta(description="A length such as 1h30m, 22:45, or an ISO 8601 time, in UTC unless it says.")
    ]


class MarkQuery(Paging):
    search: Annotated[str, Meta(description="Part of a mark's pattern or text.")] = ""


class NewMark(Request):
    """A deploy or a repair."""

    pattern: Pattern
    text: str
    url: Annotated[str, Meta(description="An http or https link.")] = ""
    at: Annotated[str, Meta(description="An ISO 8601 time, in UTC unless it says, or a length ago. Default: now.")] = ""


class PointQuery(Request, kw_only=True):
    series: Annotated[str, Meta(description="Its whole name.")]
    topic: str | None = None
    partition: int | None = None
    since: Annotated[datetime | None, Meta(description="An RFC 3339 time, in UTC unless it says.")] = None
    until: datetime | None = None
    limit: Annotated[int, Meta(ge=1, le=200_000, description="The latest so many.")] = 5_000


class Point(Struct):
    """`lower` and `upper` are the band. A value that is not known is null."""

    index: int
    time: str
    observed: float | None
    expected: float | None
    lower: float | None
    upper: float | None


class Points(Struct):
    series: str
    topic: str | None
    partition: int | None
    points: list[Point]


class Series(Struct):
    series: str
    topic: str
    partition: int
    state: str
    open_alarms: int
    closeness: float
    observations: int
    silent_seconds: float
    epoch: int
    trained: float
    warnings: list[str]
    latest_alarm: AlarmMessage | None
    ongoing: int
    detectable: float | None
    season: str
    silenced: bool
    open: int
    detectable_percent: float | None
    blind: bool
    left_out: dict[str, int]


class Alarm(AlarmMessage, kw_only=True):
    """The message that was published, and what has become of it. `total` goes on growing while it lasts."""

    state: State
    end_index: int | None
    episode: int | None
    status: Status
    is_over: bool
    raised_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None
    verdict: Verdict | None
    judged_by: str | None
    judged_at: datetime | None
    reason: Annotated[str | None, Meta(description="The note that came with the verdict.")]


class Member(Struct):
    """Its id is an alarm's, unless the episode is of silent series."""

    id: str
    series: str
    index: int
    state: State
    end_index: int | None
    change: str
    total: float | None
    status: Status
    is_over: bool
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None
    verdict: Verdict | None


class Page(Struct):
    total: int
    page: int
    limit: int
    next: Annotated[str | None, Meta(description="The next page's URL, relative to this one.")]


class SeriesPage(Page):
    series: list[Series]


class AlarmPage(Page):
    alarms: list[Alarm]


class EpisodePage(Page):
    episodes: list[EpisodeMessage]


class MemberPage(Page):
    members: list[Member]


class ActionPage(Page):
    actions: list[Action]


class MarkPage(Page):
    marks: list[Mark]


class SilencePage(Page):
    silences: list[Silence]


class Done(Struct):
    """`count` is of alarms that were acknowledged, or of series that match. `ids` are of what was made or ended."""

    count: int
    ids: list[int] = []


class Failure(Struct):
    error: str
