"""Checks of [[notify]]. A notice may page someone, so one is sent only when asked for."""

import time
from collections.abc import Iterator
from functools import partial

from vetowatch import ConfigError
from vetowatch_cli.checks.result import Result, attempt
from vetowatch_store.settings import Settings
from vetowatch_worker.notify.notifier import KINDS
from vetowatch_worker.notify.receiver import receivers

_TEST = "A test notice from `vetowatch check`. Nothing has changed."


def check_receivers(settings: Settings, send: bool) -> Iterator[Result]:
    try:
        found = receivers(settings)
    except ConfigError as error:
        yield Result("FAIL", "notify", str(error))
        return
    if send and not found:
        yield Result("FAIL", "notify", "The settings have no [[notify]] section, so nobody is notified. Add one.")
    for receiver in found:
        if send:
            test = partial(
                KINDS[receiver.settings.kind].send_test, receiver, _TEST, settings.dashboard.address, time.time()
            )
            yield attempt(receiver.name, test, f"{receiver} took a test notice.")
        else:
            yield attempt(receiver.name, receiver.connect, f"{receiver} listens. --notify sends it a test notice.")
