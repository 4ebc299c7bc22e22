"""The names of a table's series, and the number of each row's."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vetowatch.runtime.arrays import Ints
from vetowatch_cli.files.cells import JOINT, Batch, as_text, cell_text
from vetowatch_cli.files.layout import Layout
from vetowatch_cli.files.options import MOST_SERIES
from vetowatch_store.errors import FileError
from vetowatch_store.limits import RejectedError, series_name, shown


class Names:
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.numbers: dict[str, int] = {}
        self._y: list[str] = []
        self._keys, self._series = None, np.zeros((0, 0), np.int64)  # keys as written, and each one's series by y

    def of(self, batch: Batch, layout: Layout) -> Ints:
        """The series of each row, for each y."""
        y = list(layout.y)
        if not layout.series:
            return np.broadcast_to([self._number(name) for name in y], (len(batch.lines), len(y)))
        parts = [as_text(batch.columns[at]) for at in layout.series]
        cells = parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, JOINT)
        if y != self._y:
            self._y, self._keys, self._series = y, cells[:0], np.zeros((0, len(y)), np.int64)
        found = pc.index_in(cells, self._keys)
        if found.null_count:
            new = cells.filter(found.is_null()).unique()
            series = []
            for key in new.to_pylist():
                name = "/".join(filter(None, map(cell_text, key.split(JOINT))))
                if not name:
                    line = batch.lines[cells.index(key).as_py()]
                    raise FileError(f"Line {line:,} names no series. Fill in the name on every row.")
                series.append([self._number(f"{name}/{column}" if len(y) > 1 else name) for column in y])
            self._keys, self._series = pa.concat_arrays([self._keys, new]), np.r_[self._series, series]
            found = pc.index_in(cells, self._keys)
        return np.asarray(self._series.take(found.to_numpy(), axis=0))

    def _number(self, name: str) -> int:
        name = self._prefix + name
        if name not in self.numbers:
            try:
                series_name(name.encode(errors="surrogatepass"))
            except RejectedError as error:
                raise FileError(f"{shown(name)} cannot name a series. {error.detail}") from None
            if len(self.numbers) == MOST_SERIES:
                raise FileError(
                    f"There are more than {MOST_SERIES:,} series, such as {shown(name)}. Give --series a column that "
                    "names series and not single rows, or take the series a part at a time."
                )
        return self.numbers.setdefault(name, len(self.numbers))
