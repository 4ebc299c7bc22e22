"""Token logins (SASL/OAUTHBEARER) whose tokens come from a function of the user's, named by `kafka.token_function`."""

import pkgutil
import time
from typing import Any

from vetowatch import ConfigError
from vetowatch.present.clock import MILLISECONDS_FROM

_RETRY_SECONDS = 3


class TokenSource:
    """The client's `oauth_cb`. It runs on the client's own thread, where an error would reach nobody."""

    def __init__(self, name: str) -> None:
        try:
            self._function = pkgutil.resolve_name(name)
        except Exception as error:  # importing runs the user's code
            raise ConfigError(
                f"kafka.token_function, {name!r}, cannot be imported ({type(error).__name__}: {error}). "
                'Write it as "module:function", and install that module or put its folder in PYTHONPATH.'
            ) from None
        if not callable(self._function):
            raise ConfigError(f'kafka.token_function, {name!r}, is not a function. Write it as "module:function".')
        self._name = name
        self.failure = ""  # of the last call

    def __call__(self, config: str | None) -> tuple[Any, ...]:
        try:
            token, expiry, *more = self._function(config)
            expiry = float(expiry / 1000 if expiry >= MILLISECONDS_FROM else expiry)  # as MSK's signer gives it
        except Exception as error:  # its text may quote a secret
            return self._fail(f"failed with {type(error).__name__}")
        if not (token and isinstance(token, str) and expiry > time.time()):
            return self._fail("gave no token, or one that has expired")
        self.failure = ""
        return token, expiry, *more

    def complaint(self, how: str) -> str:
        return (
            f"kafka.token_function, {self._name!r}, {how}. Call it by hand: given one argument, "
            "it must return a token and the epoch time at which that expires."
        )

    def _fail(self, how: str) -> tuple[str, float]:
        """A new client blocks until it has a token, and then fails for good. With a void one it asks again soon."""
        self.failure = self.complaint(how)
        return "void", time.time() + _RETRY_SECONDS
