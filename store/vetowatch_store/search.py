"""The one way to pick series by name: in searches, silences, resets and notifications."""

import fnmatch
import re
from collections.abc import Callable
from typing import Literal

# "name" is one series. Revision 0001's silences were globs, and letter case mattered in them.
Dialect = Literal["search", "name", "glob"]


def matcher(text: str, dialect: Dialect = "search") -> Callable[[str], bool]:
    """A search is part of a name, or a glob of a whole one, in any letter case.

    >>> [matcher(text)("DB-A/cpu") for text in ("db-a", "db-[ab]/*", "*/CPU", "a/*", "")]
    [True, True, True, False, True]
    """
    if dialect != "search":
        return lambda name: name == text or (dialect == "glob" and fnmatch.fnmatchcase(name, text))
    part = text.casefold()
    if not {*"*?["} & {*text}:
        return lambda name: part in name.casefold()
    whole = re.compile(fnmatch.translate(text), re.IGNORECASE).match
    return lambda name: whole(name) is not None or part in name.casefold()
