"""The errors that vetowatch raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class VetowatchError(Exception):
    """Base of every error that a user can put right."""


class ConfigError(VetowatchError, ValueError):
    """A setting is unknown, of the wrong type or out of range."""


class DataError(VetowatchError, ValueError):
    """Observations cannot be used as given."""


class StateError(VetowatchError, ValueError):
    """Saved state is damaged, or comes from a newer release."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or all of them."""
    choices = list(choices)
    nearest = get_close_matches(str(word).lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."


class TooFewRowsWarning(UserWarning):
    """All the rows went into training, so that no alarm means nothing."""
