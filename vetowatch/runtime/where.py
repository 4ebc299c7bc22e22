"""Apply a series' `where` to its rows."""

from collections.abc import Sequence

import numpy as np

from vetowatch.errors import DataError, suggestion
from vetowatch.expressions import parse_condition
from vetowatch.model.admission import EXCLUDED
from vetowatch.runtime.arrays import Bytes, Floats, X, Y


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
