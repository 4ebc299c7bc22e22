"""What a check finds."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from vetowatch import VetowatchError

WATCH_SECONDS = 10.0  # for which something that stands still is watched; a change of relays takes less


class Result(NamedTuple):
    verdict: Literal["ok", "WARN", "FAIL"]
    subject: str
    text: str


def attempt(subject: str, action: Callable[[], object], success: str) -> Result:
    try:
        action()
    except VetowatchError as error:
        return Result("FAIL", subject, str(error))
    return Result("ok", subject, success)
