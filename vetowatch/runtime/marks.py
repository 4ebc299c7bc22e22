"""Mark the rows that a series' settings single out: by `where`, `pause` and `holidays`."""

from collections.abc import Sequence

import numpy as np

from vetowatch.config import MonitorConfig
from vetowatch.errors import DataError, suggestion
from vetowatch.expressions import parse_condition
from vetowatch.model.admission import EXCLUDED, HOLIDAY, PAUSED
from vetowatch.model.pauses import are_paused
from vetowatch.model.public_holidays import are_holidays
from vetowatch.runtime.arrays import STAMP, Bytes, Floats, X, Y


def marks_for(config: MonitorConfig, regressors: Sequence[str], rows: Floats) -> Bytes:
    return exclusions(config.where, regressors, rows) | by_time(config, rows[:, STAMP])


def by_time(config: MonitorConfig, stamps: Floats) -> Bytes:
    marks = np.zeros(len(stamps), np.uint8)
    if config.pause:
        marks[are_paused(config.pause, config.timezone, stamps)] |= PAUSED
    if config.holidays:
        marks[are_holidays(config.holidays, config.timezone, stamps)] |= HOLIDAY
    return marks


def exclusions(where: str, regressors: Sequence[str], rows: Floats) -> Bytes:
    """A mark for each row. A field that the series does not have is missing in every one.

    A column that is named after the whole condition holds its verdicts.
    """
    if not where:
        return np.zeros(len(rows), np.uint8)
    condition, missing = parse_condition(where), np.full(len(rows), np.nan)
    columns = dict.fromkeys(condition.fields, missing) | {"y": rows[:, Y]}
    columns |= zip(regressors, rows[:, X:].T, strict=True)
    return np.where(columns[where] if where in regressors else condition.mask(columns), 0, EXCLUDED).astype(np.uint8)


def unknown_fields(where: str, known: Sequence[str]) -> list[str]:
    return (
        [field for field in parse_condition(where).fields if field not in ("y", *known)]
        if where and where not in known
        else []
    )


def check_fields(where: str, known: Sequence[str]) -> None:
    for field in unknown_fields(where, known):
        raise DataError(f"where names {field!r}, which these rows do not have. {suggestion(field, ['y', *known])}")
