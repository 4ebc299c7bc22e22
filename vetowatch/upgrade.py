"""Read the state that earlier releases stored."""

import numpy as np

from vetowatch.engine.layout import COLUMN, SERIES
from vetowatch.plan import Plan
from vetowatch.state import State

# Format 1's records are the first fields of today's. Its stamps were times in a worker, and positions in a Monitor.
_SERIES_1, _COLUMN_1 = SERIES.fields["due"][1], COLUMN.fields["low"][1]  # type: ignore[index]


def format_1_size(plan: Plan) -> int:
    return _SERIES_1 + plan.columns * (_COLUMN_1 + 8 * plan.columns)


def load_format_1(state: State, slot: int, data: bytes) -> None:
    width, config = state.plan.columns, state.plan.config
    old_series, old_columns, factor = np.split(
        np.frombuffer(data, np.uint8), [_SERIES_1, _SERIES_1 + width * _COLUMN_1]
    )
    state.series[slot : slot + 1].view(np.uint8)[:_SERIES_1] = old_series
    state.columns[slot].view(np.uint8).reshape(width, -1)[:, :_COLUMN_1] = old_columns.reshape(width, -1)
    state.factors[slot] = factor.view("<f8").reshape(width, width)
    series, columns = state.series[slot], state.columns[slot]
    series["due"] = series["overdue"] = series["start"] + config.train + config.epoch_length
    series["level"], series["fired"] = columns["centre"][-1], -1
    columns["anchor"], columns["slope"] = columns["centre"], columns["coefficient"]
