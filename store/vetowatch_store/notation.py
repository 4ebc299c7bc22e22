"""The small notations of [kafka] and [[inputs]]: topic patterns, templates for names, and where to start."""

import re
from datetime import datetime
from fnmatch import fnmatchcase
from typing import NamedTuple

from vetowatch import ConfigError
from vetowatch.present import clock

_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")
_GLOB = re.compile(r"[A-Za-z0-9._*?\[\]!-]{1,249}")
_BRACES = re.compile(r"\{\{|\}\}|\{([^{}]+)\}|[{}]")
_AGE = re.compile(r"(\d{1,9}(?:\.\d+)?) *(s|m|min|h|d|w)", re.ASCII)
_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}


def is_pattern(topic: str) -> bool:
    return not _TOPIC.fullmatch(topic)


def check_topic(topic: str, where: str) -> None:
    if topic.startswith("^"):
        try:
            re.compile(topic)
        except (re.error, OverflowError) as error:
            raise ConfigError(f"{where}: {topic!r} is not a regular expression ({error}). Correct it.") from None
    elif not _GLOB.fullmatch(topic):
        raise ConfigError(
            f"{where}: {topic!r} is not a topic. Write its name, a glob such as 'metrics.*', "
            "or a regular expression that starts with ^."
        )


def matches(topic: str, pattern: str) -> bool:
    """
    >>> matches("db.public.pumps", "db.*"), matches("db.public.pumps", "^db[.](public|old)"), matches("db", "db.*")
    (True, True, False)
    """
    return bool(re.match(pattern, topic)) if pattern.startswith("^") else fnmatchcase(topic, pattern)


class Part(NamedTuple):
    text: str
    placeholder: str  # which follows the text; empty in the last part


def template_parts(template: str) -> list[Part]:
    """
    >>> [tuple(part) for part in template_parts("{tags.host}/{{{field}}}")]
    [('', 'tags.host'), ('/{', 'field'), ('}', '')]
    """
    parts, text, at = [], "", 0
    for found in _BRACES.finditer(template):
        text, at = text + template[at : found.start()], found.end()
        if found[1]:
            parts.append(Part(text, found[1]))
            text = ""
        elif len(found[0]) == 2:
            text += found[0][0]
        else:
            raise ConfigError(f"series = {template!r} has a stray brace. Write {{some.path}}, or double the brace.")
    return [*parts, Part(text + template[at:], "")]


def start_time(start: str, now: float) -> float:
    """The time that `kafka.start` means, in seconds since 1970.

    >>> start_time("2h", 10_000), start_time("1970-01-02", 0), start_time("earliest", 5), start_time("latest", 5)
    (2800.0, 86400.0, 0.0, 5)
    """
    if start in ("earliest", "latest"):
        return now if start == "latest" else 0.0
    if age := _AGE.fullmatch(start):
        return max(now - float(age[1]) * _SECONDS[age[2][0]], 0.0)
    try:
        return max(clock.to_seconds(datetime.fromisoformat(start)), 0.0)
    except (ValueError, OverflowError):
        raise ConfigError(
            f'kafka.start is {start!r}. Write "earliest", "latest", an age such as "7d", '
            'or a time such as "2026-01-31T09:00Z".'
        ) from None
