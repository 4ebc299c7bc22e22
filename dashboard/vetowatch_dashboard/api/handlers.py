"""What each route does. A handler's annotations and first line are its description."""

from datetime import UTC
from typing import Any
from urllib.parse import urlencode

import numpy as np
from flask import request
from msgspec import convert
from msgspec.structs import asdict

from vetowatch import DataError
from vetowatch.present.clock import deadline, to_iso, to_seconds
from vetowatch.present.points import points
from vetowatch.runtime.arrays import STAMP
from vetowatch_dashboard.access import actor
from vetowatch_dashboard.api import shapes
from vetowatch_dashboard.context import Context
from vetowatch_dashboard.pages.series import rows_to_read
from vetowatch_store.errors import NotFoundError
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql import actions, alarms, episodes, marks, targets
from vetowatch_store.sql.series import SeriesKey, read_alarm, read_series
from vetowatch_store.sql.silences import active_silences
from vetowatch_store.sql.stored import plan_of

_TICK = 1e-6  # seconds, to which times are written


def list_series(context: Context, given: shapes.SeriesQuery) -> shapes.SeriesPage:
    """The series, and how each is doing."""
    page = context.fleet.page(given.search, given.show, given.sort, page=given.page - 1, size=given.limit)
    rows = [row.as_json() for row in page.rows] if given.skip < page.matching else []
    return shapes.SeriesPage(**_paged(given, page.matching), series=convert(rows, list[shapes.Series]))


def list_points(context: Context, given: shapes.PointQuery) -> shapes.Points:
    """A series' kept observations, with what was expected of them, the oldest first."""
    key = SeriesKey(given.series, given.topic, given.partition)
    view = read_series(context.database, key, rows_to_read(context.settings))
    own = points(view.path, plan_of(view.plan), [s.message for s in view.alarms], alarms.ends_of(view.alarms))
    stamps, values = view.path.inputs[:, STAMP], np.column_stack([own.observed, own.expected, *own.band()])
    since, until = (to_seconds(at) if at else end for at, end in ((given.since, -np.inf), (given.until, np.inf)))
    rows = np.flatnonzero((stamps > since - _TICK) & (stamps < until + _TICK))[-given.limit :].tolist()
    found = [shapes.Point(view.path.first + row, to_iso(stamps[row]), *values[row].tolist()) for row in rows]
    return shapes.Points(*view.key, found)  # whose NaNs are written as null


def list_alarms(context: Context, given: shapes.AlarmQuery) -> shapes.AlarmPage:
    """The alarms that are kept."""
    where = alarms.AlarmFilter(given.search, given.status, given.watch, given.hours)
    found = alarms.list_alarms(context.database, where, given.limit, given.skip, sort=given.sort)
    return shapes.AlarmPage(
        **_paged(given, alarms.count_alarms(context.database, where)[0]), alarms=[*map(_alarm, found)]
    )


def get_alarm(context: Context, given: shapes.Request, id: str) -> shapes.Alarm:
    """One alarm."""
    return _alarm(read_alarm(context.database, id).alarm)


def list_episodes(context: Context, given: shapes.EpisodeQuery) -> shapes.EpisodePage:
    """The episodes, those that have ended included."""
    found, total = episodes.list_episodes(
        context.database, given.search, given.state, given.sort, given.limit, given.skip
    )
    return shapes.EpisodePage(**_paged(given, total), episodes=found)


def get_episode(context: Context, given: shapes.Request, id: int) -> EpisodeMessage:
    """One episode, or the one that it has merged into."""
    return episodes.read_episode(context.database, id)


def list_members(context: Context, given: shapes.Paging, id: int) -> shapes.MemberPage:
    """An episode's members, the largest change first."""
    episode = episodes.read_episode(context.database, id)
    found, total = episodes.list_members(context.database, episode.id, given.limit, given.skip)
    return shapes.MemberPage(**_paged(given, total), members=convert(found, list[shapes.Member], from_attributes=True))


def list_actions(context: Context, given: shapes.Paging, id: int) -> shapes.ActionPage:
    """What people have done about an episode, the newest first."""
    found = episodes.list_actions(context.database, episodes.read_episode(context.database, id).id)
    return shapes.ActionPage(**_paged(given, len(found)), actions=found[given.skip :][: given.limit])


def list_silences(context: Context, given: shapes.Paging) -> shapes.SilencePage:
    """The silences in force."""
    found = active_silences(context.database)
    return shapes.SilencePage(**_paged(given, len(found)), silences=found[given.skip :][: given.limit])


def acknowledge(context: Context, given: shapes.Acknowledgement) -> shapes.Done:
    """Acknowledge alarms. An earlier acknowledgement stands."""
    who = actor(context.settings.dashboard)
    if episode := _episode(context, given.episode, given.alarms, "alarms"):
        return shapes.Done(
            actions.acknowledge_episode(context.database, episode, who, given.note, verdict=given.verdict)
        )
    return shapes.Done(actions.acknowledge(context.database, given.alarms, who, given.note, given.verdict))


def reset(context: Context, given: shapes.FullReset) -> shapes.Done:
    """Drop series' baselines, at their workers' next checkpoint."""
    who = actor(context.settings.dashboard)
    if episode := _episode(context, given.episode, given.pattern, "pattern"):
        identities = actions.series_of(context.database, episode.id)
    else:
        identities = targets.by_pattern(context.fleet, given.pattern)[0].identities
    if not (identities or given.dry_run):
        raise NotFoundError(f"No series matches {given.pattern!r}. /api/v1/series lists those there are.")
    if given.dry_run:
        return shapes.Done(len(identities))
    return shapes.Done(actions.reset_all(context.database, identities, who, given.note, given.everything))


def retire(context: Context, given: shapes.Retirement) -> shapes.Done:
    """Delete series that are gone for good, and end their alerts. Their alarms stay."""
    who, episode = actor(context.settings.dashboard), _episode(context, given.episode, given.pattern, "pattern")
    identities = targets.to_retire(context.database, context.fleet, given.pattern, episode)
    if not (identities or given.dry_run):
        raise NotFoundError(targets.NONE_TO_RETIRE)
    return shapes.Done(
        len(identities) if given.dry_run else actions.retire(context.database, identities, who, given.note)
    )


def silence(context: Context, given: shapes.NewSilence) -> shapes.Done:
    """Silence series for a while."""
    who, until = actor(context.settings.dashboard), deadline(given.until)
    episode = _episode(context, given.episode, given.pattern, "pattern")
    found = targets.by_episode(context.fleet, episode) if episode else targets.by_pattern(context.fleet, given.pattern)
    ids = [] if given.dry_run else targets.silence(context.database, found, until, who, given.note)
    return shapes.Done(targets.count(found), ids)


def end_silence(context: Context, given: shapes.Request, id: int) -> shapes.Done:
    """End a silence early."""
    actions.end_silence(context.database, min(id, 2**62), actor(context.settings.dashboard))
    return shapes.Done(1, [id])


def list_marks(context: Context, given: shapes.MarkQuery) -> shapes.MarkPage:
    """The marks, the newest first."""
    found = marks.list_marks(context.database, given.search)
    return shapes.MarkPage(**_paged(given, len(found)), marks=found[given.skip :][: given.limit])


def mark(context: Context, given: shapes.NewMark) -> shapes.Done:
    """Label a moment of some series, as for a deploy."""
    who = actor(context.settings.dashboard)
    number, found = targets.mark(
        context.database, context.fleet, given.pattern, given.at, UTC, given.text, given.url, who
    )
    return shapes.Done(len(found.names), [number])


def delete_mark(context: Context, given: shapes.Request, id: int) -> shapes.Done:
    """Delete a mark."""
    actor(context.settings.dashboard)  # which refuses under --read-only
    actions.delete_mark(context.database, min(id, 2**62))
    return shapes.Done(1, [id])


def _episode(context: Context, number: int | None, other: object, name: str) -> EpisodeMessage | None:
    if bool(other) == (number is not None):
        raise DataError(f"Give either {name} or episode.")
    return None if number is None else episodes.read_episode(context.database, number)


def _alarm(stored: alarms.StoredAlarm) -> shapes.Alarm:
    own = shapes.Alarm.__struct_fields__[len(stored.message.__struct_fields__) :]
    message = asdict(stored.message)
    message["total"] = stored.message.total if stored.total is None else stored.total
    return shapes.Alarm(**message, **{name: getattr(stored, name) for name in own})


def _paged(given: shapes.Paging, total: int) -> dict[str, Any]:
    following = f"?{urlencode({**request.args, 'page': given.page + 1})}" if given.skip + given.limit < total else None
    return {"total": total, "page": given.page, "limit": given.limit, "next": following}
