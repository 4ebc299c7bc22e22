"""The `vetowatch` command. Each command imports what it needs when it runs, so that --help is quick."""

import gc

from vetowatch_cli.commands import files, init, operate, peek, services, study, tuning
from vetowatch_cli.commands.frame import application, run

_OBJECTS_A_COLLECTION = 200_000  # imports and batches make many, and few cycles, so Python's 700 would only cost time

app = application(
    "Alarms, at a false-alarm rate you choose, when a relationship in your data changes.\n\n"
    "Exit codes: 0 done; 1 a check failed; 2 a mistake in options, settings or a file; "
    "3 Kafka or Postgres is unavailable; 130 interrupted."
)
for panel, commands in {
    "Try it": (services.demo, init.init, files.backtest, study.study),
    "Run it": (peek.peek, services.migrate, services.worker, files.send, services.check, operate.forget),
    "Watch it": (
        operate.status,
        operate.episodes,
        operate.alarms,
        operate.ack,
        operate.reset,
        operate.retire,
        operate.silence,
        operate.unsilence,
        operate.mark,
    ),
    "Tune it": (tuning.tune, tuning.untune, tuning.pause, tuning.unpause, tuning.overrides),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def main() -> None:
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    run(app, "vetowatch")
