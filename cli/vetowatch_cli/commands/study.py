"""The command that runs simulations."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from vetowatch_cli.commands.options import Json, taking, tuned_settings

if TYPE_CHECKING:
    from vetowatch_store.settings import Settings


@taking("settings", tuned_settings)
def study(
    settings: "Settings",
    experiment: Annotated[
        Literal["settings", "targets", "paper-rates", "paper-delays"],
        typer.Argument(help="Your own settings; the calibrated method's targets; or the paper's tables."),
    ] = "settings",
    fleet: Annotated[int, typer.Option(min=1, help="How many series you watch.")] = 1_000,
    per_day: Annotated[float, typer.Option(min=0, help="Observations a day of each.")] = 1_440,
    noise: Annotated[str, typer.Option(help="Such as ar(.8), t3, poisson(.5) or garch(.1,.85).")] = "gaussian",
    regressors: Annotated[int, typer.Option(min=0, max=64, help="How many each series has.")] = 0,
    runs: Annotated[int | None, typer.Option(min=10, help="Series to simulate for each cell.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    html: Annotated[Path, typer.Option(metavar="FILE", help="Where the plot and tables go.")] = Path("study.html"),
    json: Json = False,
) -> None:
    """Measure false alarms and delays by seeded simulation, through the real monitor.

    Example: vetowatch study --fleet 10000 --per-day 288 --alpha 0.001
    """
    from vetowatch_cli.commands.terminal import Bar, note, print_table, say, say_json
    from vetowatch_cli.reports.page import Page
    from vetowatch_cli.study import own, paper, targets
    from vetowatch_cli.study.report import Effort

    with Bar("Simulating") as bar:
        effort = Effort(runs, seed, bar.expect, bar.step)
        if experiment == "settings":
            report = own.own_settings(settings.patterns[-1].monitor, fleet, per_day, noise, regressors, effort)
        else:
            fixed = {
                "targets": targets.targets,
                "paper-rates": paper.false_alarms,
                "paper-delays": paper.delays,
            }
            report = fixed[experiment](effort)

    page = Page(f"vetowatch study {experiment}")
    page.paragraphs(report.notes)
    page.figure(report.figure, height=640)
    for table in report.tables:
        page.heading(table.title)
        page.table(table.header, table.rows)
        if json:
            for row in table.rows:
                say_json({"table": table.title, **dict(zip(table.header, row, strict=True))})
        else:
            say(table.title)
            print_table(table.header, table.rows)
            print()
    for text in report.notes:
        (note if json else say)(text)
    page.save(html)
    note(f"Wrote {html}.")
