"""Options that several commands share."""

import functools
import getpass
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vetowatch_cli.files.options import ReadOptions, split_list

if TYPE_CHECKING:
    from vetowatch_store.settings import Settings
    from vetowatch_store.sql.database import Database

Command = Callable[..., Any]

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The settings file. Default: $VETOWATCH_CONFIG."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
Who = Annotated[str | None, typer.Option("--by", metavar="NAME", help="Who did it. Default: your user name.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Kept with it.")]
Pattern = Annotated[str, typer.Argument(help="A series' name; or part of a name, or a glob, in any letter case.")]


def taking(name: str, build: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the options of `build`, and pass it their result as the argument `name`."""
    extra = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**given: Any) -> Any:
            built = build(**{option: given.pop(option) for option in extra})
            return command(**given, **{name: built})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *extra.values())]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def plain_settings(config: ConfigFile = None) -> "Settings":
    from vetowatch_store.settings_file import load_settings

    return load_settings(config)


def open_database(settings: "Settings") -> "Database":
    from vetowatch_store.sql.database import Database

    database = Database(settings)
    database.require_schema()
    return database


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"


def _monitor(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Monitor (these override the settings file)")


def monitor_flags(
    train: Annotated[str | None, _monitor("Rows to train each epoch on. Default: 500.", "N")] = None,
    horizon: Annotated[str | None, _monitor("Observations between refits. Default: as --train.", "N")] = None,
    alpha: Annotated[str | None, _monitor("Chance of a false alarm in an epoch. Default: 0.01.", "P")] = None,
    lags: Annotated[str | None, _monitor("Lags of y to regress on.", "1,12")] = None,
    method: Annotated[str | None, _monitor("Default: calibrated.", "calibrated|paper")] = None,
    weights: Annotated[str | None, _monitor("The veto's weights η.", "0.2,0.85")] = None,
    trim: Annotated[str | None, _monitor("When heavy weights start: loglog, log, log2, auto or N.", "TRIM")] = None,
    bandwidth: Annotated[str | None, _monitor("Lags in the long-run variance.", "N")] = None,
    watch: Annotated[str | None, _monitor("Of level, slopes and variance. Default: the first two.", "LIST")] = None,
    on_alarm: Annotated[str | None, _monitor("Default: follow.", "follow|retrain|hold")] = None,
    season: Annotated[str | None, _monitor("Learnt from the times. Default: auto.", "auto|none|day|week")] = None,
    transform: Annotated[str | None, _monitor("rate is for counters. Default: none.", "none|log|rate")] = None,
    direction: Annotated[str | None, _monitor("Which changes alarm. Default: both.", "both|up|down")] = None,
    min_change: Annotated[str | None, _monitor("The smallest that alarms: in y's units, or as 5%.", "SIZE")] = None,
    min_rows: Annotated[str | None, _monitor("For which a change must have lasted.", "N")] = None,
    curve: Annotated[str | None, _monitor("line keeps every regressor straight. Default: auto.", "auto|line")] = None,
    where: Annotated[str | None, _monitor("The rows that count, as in 'sun > 0.05'.", "CONDITION")] = None,
    baseline: Annotated[str | None, _monitor("fixed keeps the first training. Default: learn.", "learn|fixed")] = None,
    holidays: Annotated[str | None, _monitor("Whose public holidays teach nothing, as US or DE-BY.", "REGION")] = None,
    pause: Annotated[str | None, _monitor("Windows, as 'Tue 02:00-04:00'. Put ; between several.", "WINDOW")] = None,
) -> dict[str, str]:
    return {name: text for name, text in locals().items() if text is not None}


@taking("flags", monitor_flags)
def tuned_settings(flags: dict[str, str], config: ConfigFile = None) -> "Settings":
    from vetowatch_store.settings_file import load_settings

    return load_settings(config, flags=flags)


def _column(text: str, metavar: str = "COL") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading the file")


def read_options(
    series: Annotated[
        str | None, _column("What names the series. Default: series, key, or what tells rows apart.", "COL,COL")
    ] = None,
    y: Annotated[
        str, _column("What to monitor; several are a series each. Default: y, value, or all.", "COL,COL")
    ] = "",
    x: Annotated[str, _column("Regressors.", "COL,COL")] = "",
    time: Annotated[str | None, _column("The times. Default: ts, time, date, or any column of dates.")] = None,
    prefix: Annotated[str, _column("Put before each series' name.", "TEXT")] = "",
    log: Annotated[
        bool, typer.Option("--log", help="Monitor the logarithm of y.", rich_help_panel="Reading the file")
    ] = False,
    pool: Annotated[
        bool,
        typer.Option(
            "--pool", help="Keep together rows that an unused column tells apart.", rich_help_panel="Reading the file"
        ),
    ] = False,
    missing: Annotated[
        list[str] | None, _column("More words or codes that mean a gap, such as -200.", "TEXT,TEXT")
    ] = None,
    encoding: Annotated[str | None, _column("Such as cp1251.", "NAME")] = None,
    delimiter: Annotated[str | None, _column("One character, or tab.", "CHAR")] = None,
    decimal: Annotated[str | None, _column("The decimal mark: . or ,", "CHAR")] = None,
    time_format: Annotated[
        str | None, _column("dmy, mdy, ymd, epoch, excel, year, order or a strptime pattern.", "FORMAT")
    ] = None,
    year: Annotated[int | None, _column("Of the first row, if the times name none.", "YEAR")] = None,
    timezone: Annotated[
        str | None, _column("Of times that name no zone, and of seasons, such as Europe/Berlin. Default: UTC.", "ZONE")
    ] = None,
    sheet: Annotated[str | None, _column("Of a workbook.", "NAME")] = None,
) -> ReadOptions:
    given: dict[str, Any] = locals() | {"y": split_list(y), "x": split_list(x)}
    given["missing"] = split_list("\n".join(missing or ()))
    return ReadOptions(**given)
