"""Parquet. Only the columns that are needed are read, so the size of the others does not matter."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from vetowatch_cli.files.cells import SAMPLE_ROWS, Batch, Column, Row, Sheet, as_text
from vetowatch_cli.files.sources import Opener
from vetowatch_store.errors import FileError

_LONGEST_CELL = 2_000  # more than a name, a number or a time may have


def parquet_sheet(opener: Opener) -> Sheet:
    return Sheet(partial(_rows, opener), lambda _, __, needed: _batches(opener, needed), named=True)


def _rows(opener: Opener) -> Iterator[Row]:
    with opener() as file:
        names = list(_columns(_opened(file)))
    if not names:
        raise FileError("The Parquet file holds only lists or long texts. Write a row for each observation.")
    yield 0, names
    for lines, columns in _batches(opener, set(range(len(names))), SAMPLE_ROWS):
        cells = (as_text(columns[at]).to_pylist() for at in range(len(names)))
        yield from zip(lines.tolist(), zip(*cells, strict=True), strict=True)


def _batches(opener: Opener, needed: set[int], size: int | None = None) -> Iterator[Batch]:
    with opener() as file:
        columns = list(_columns(_opened(file)).items())
        wanted = {at: columns[at][0] for at in needed}
        names = list(wanted.values())
        texts = [name for name, is_text in columns if is_text]  # as a dictionary, a long text is held only once
        reader, line = _opened(file, read_dictionary=texts), 1
        try:
            for batch in reader.iter_batches(size or 1 + 500_000 // (4 + len(names)), columns=names, use_threads=False):
                table = pa.Table.from_batches([batch])
                while any(pa.types.is_struct(kind) for kind in table.schema.types):
                    table = table.flatten()
                cells = {at: _simple(table[name].chunk(0)) for at, name in wanted.items()}
                yield Batch(np.arange(len(batch)) + line, cells)
                line += len(batch)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError, KeyError) as error:
            raise _damaged(error) from None


def _opened(file: object, read_dictionary: list[str] | None = None) -> parquet.ParquetFile:
    try:
        return parquet.ParquetFile(file, pre_buffer=False, buffer_size=1 << 16, read_dictionary=read_dictionary)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        raise _damaged(error) from None


def _columns(file: parquet.ParquetFile) -> dict[str, bool]:
    """Whether each is text. Lists and long documents cannot be monitored or name a series, and are left out."""
    sizes: Counter[int] = Counter()
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        sizes.update({at: group.column(at).total_uncompressed_size for at in range(group.num_columns)})
    return {
        column.path: column.physical_type == "BYTE_ARRAY" and column.logical_type.type != "DECIMAL"
        for at, column in enumerate(file.schema)
        if not column.max_repetition_level and sizes[at] < (1 << 20) + _LONGEST_CELL * file.metadata.num_rows
    }


def _simple(column: Column) -> Column:
    """As text, unless it holds numbers or times."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return as_text(_simple(column.dictionary)).take(column.indices).fill_null("")
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        return column.cast(pa.string()).cast(pa.float64())
    try:
        return pc.utf8_slice_codeunits(as_text(column), 0, _LONGEST_CELL)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # bytes that are no text, such as a UUID
        return pa.array(["" if cell is None else str(cell)[:_LONGEST_CELL] for cell in column.to_pylist()], pa.string())


def _damaged(error: Exception) -> FileError:
    return FileError(f"The Parquet file is damaged ({error}). Export it again.")
