"""Read a table as observations. All of it is checked before the first one is handed on."""

import errno
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from vetowatch.runtime.arrays import Floats, Ints
from vetowatch_cli.files.cells import Batch, Sheet
from vetowatch_cli.files.conventions import Evidence
from vetowatch_cli.files.formats import readings
from vetowatch_cli.files.header import find_head
from vetowatch_cli.files.labels import Labels
from vetowatch_cli.files.names import Names
from vetowatch_cli.files.options import ReadOptions, as_typed, join_list
from vetowatch_cli.files.part import Part, blaming
from vetowatch_cli.files.sources import Source, find_sources
from vetowatch_cli.files.spool import SERIES, TIME, Spool
from vetowatch_cli.files.values import Values
from vetowatch_store.errors import FileError
from vetowatch_store.limits import RejectedError, check_regressors, shown


class Table:
    """
    Attributes:
        names: of the series.
        has_times: False if the rows have an order but no dates.
        notes: all that was assumed, skipped or rearranged, for the user to see.
    """

    def __init__(
        self, parts: list[Part], options: ReadOptions, scratch: IO[bytes], progress: Callable[[int], None]
    ) -> None:
        self._options, self._parts, self._layout = options, parts, parts[0].layout
        self.regressors = tuple(self._layout.x)
        self._evidence, self._names, self._labels = (
            Evidence(parts, options),
            Names(options.prefix),
            Labels(),
        )
        self._values: dict[str, Values] = defaultdict(lambda: Values(options.missing))  # by column
        self._spool = Spool(scratch, 3 + len(self.regressors), self._evidence.clock)
        self._skipped, self._first_skipped = 0, ""
        self._lines_before = 0  # in earlier files; with no times, lines set the order
        for part in parts:
            with blaming(part.source):
                self._read(part, progress)
        self._spool.close()
        self.names, self.rows = list(self._names.numbers), self._spool.rows
        if not self.rows:
            raise FileError(f"No row has all its values ({self._layout.roles()}). Check the columns that you named.")
        self.has_times = bool(self._layout.time) and self._evidence.times.format != "order"
        self.notes = list(self._notes(len(parts)))

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        """Chunks of indexes into `names`, and rows (stamp, y, *x), each series' oldest first."""
        return iter(self._spool)

    def regressors_of(self, series: int) -> tuple[str, ...]:
        return self.regressors

    def better_series(self) -> str | None:
        """What --series should be, if that is certain and was left to the reader. If it is only likely, the user is
        asked, and if only possible, told."""
        split = self._labels.split(self._evidence.clock, bool(self._layout.time))
        if not split:
            return None
        columns = [*(self._layout.header[at] for at in self._layout.series), *split.columns]
        if split.is_certain and self._options.series is None:
            return join_list(columns)
        subject, remedy = f"The column {' with '.join(map(repr, split.columns))}", as_typed("--series", *columns)
        if split.reason or (self._layout.is_wide and split.columns != ["file"]):
            raise FileError(
                f"{subject} seems to tell series apart: {split.reason or 'it holds no numbers'}. "
                f"To monitor each, give {remedy}; to keep the rows together, give --pool."
            )
        self.notes.append(f"{subject} was not used. If it names series, give {remedy}.")
        return None

    def check_units(self) -> None:
        for part in self._parts:
            with blaming(part.source):
                if part.clash:
                    raise part.clash

    def _read(self, part: Part, progress: Callable[[int], None]) -> None:
        layout, last = part.layout, 0
        if (tuple(layout.x), bool(layout.time)) != (self.regressors, bool(self._layout.time)):
            raise FileError(
                f"Its columns ({layout.roles()}) do not suit the first file's ({self._layout.roles()}). "
                "Give only the files of one table."
            )
        labels = {} if self._options.pool or self._options.series == "" else layout.labels
        self._labels.is_text |= {layout.header[at]: is_text for at, is_text in labels.items()}
        for batch in part.batches():
            table = self._convert(part, batch)
            if labels:
                self._labels.add(table[:, 0], {layout.header[at]: batch.columns[at] for at in labels})
            rows = table.reshape(-1, table.shape[2])
            if np.isnan(rows.sum()):
                missing = np.isnan(rows).any(axis=1)
                place = f" of {part.source.name}" if part.source.labels else ""
                self._first_skipped = (
                    self._first_skipped or f"{batch.lines[missing.argmax() // len(layout.y)]:,}{place}"
                )
                self._skipped += int(missing.sum())
                rows = rows[~missing]
            self._spool.append(rows)
            progress(len(batch.lines))
            last = batch.lines[-1]
        self._lines_before += last

    def _convert(self, part: Part, batch: Batch) -> Floats:
        """For each row and each y: the series' number, the time, y and x."""
        layout, conventions = part.layout, self._evidence.conventions(part, batch)
        series = self._names.of(batch, layout)
        keys = series[:, 0]

        def values(at: int) -> Floats:
            return part.values(batch, at, self._values[layout.header[at]], conventions.mark, keys)

        table = np.empty((*series.shape, 3 + len(layout.x)))
        table[..., SERIES] = series
        table.T[TIME] = part.times(batch, conventions) if layout.time else batch.lines + self._lines_before
        for place, at in enumerate(layout.y.values()):
            table[:, place, TIME + 1] = values(at)
        for place, at in enumerate(layout.x.values(), TIME + 2):
            table.T[place] = values(at)
        return table

    def _notes(self, files: int) -> Iterator[str]:
        spool, origin = self._spool, f" from {files:,} files" if files > 1 else ""
        yield f"Read {self.rows:,} observations of {len(self.names):,} series{origin} ({self._layout.roles()})."
        if self._skipped:
            yield f"Skipped {self._skipped:,} with a missing value, the first on line {self._first_skipped}."
        if units := dict.fromkeys(unit for column in self._values.values() for unit in column.units.values() if unit):
            yield f"Values were read in {', '.join([*units][:6])}."
        if codes := {code: name for name, column in self._values.items() for code in sorted(column.codes)}:
            yield (
                f"The column {next(iter(codes.values()))!r} holds {next(iter(codes))}, far from its other values. "
                f"If that is a code for a gap, give {as_typed('--missing', *self._options.missing, *codes)}."
            )
        if self._layout.time and not self.has_times:
            yield "The times are plain numbers and only set the order. If they are dates, say how with --time-format."
        if totals := sum(len(part.totals) for part in self._parts):
            first = next(min(part.totals) for part in self._parts if part.totals)
            yield f"Passed over {totals:,} rows of totals, the first on line {first:,}."
        clock, hint = self._evidence.clock, self._parts[0].zone_hint
        if hint and clock.in_use and not clock.zone:
            yield f"{shown(hint)} speaks of a zone, but times were read as UTC. To name theirs, give --timezone."
        yield from self._evidence.stamps.notes()
        yield from clock.notes()
        if spool.unsorted:
            yield "The rows were out of order, and have been sorted by time."
        elif spool.backwards:
            yield "The rows were newest first, and have been turned round."
        if spool.steps.repeats:
            advice = "" if self._layout.series else " If the file holds several series, give --series."
            yield f"{spool.steps.repeats:,} rows repeat the time of the row before. All were kept.{advice}"


class Sheets(NamedTuple):
    """Each file with the ways to read it."""

    found: list[tuple[Source, list[Sheet]]]
    notes: list[str]


@contextmanager
def read_table(
    paths: Path | Sequence[Path],
    options: ReadOptions,
    progress: Callable[[int], None] = lambda _: None,
    sheets: Sheets | None = None,
) -> Iterator[Table]:
    """Files and folders as one table; `-` is standard input. `progress` is told how many more rows have been read.

    `sheets` are theirs, if they have been opened already.
    """
    paths = [paths] if isinstance(paths, Path) else paths
    with ExitStack() as stack:
        with explained_errors(paths):
            opened = sheets or find_sheets(paths, options, stack)

            def read(options: ReadOptions) -> Table:
                return Table(
                    find_parts(opened, options), options, stack.enter_context(tempfile.TemporaryFile()), progress
                )

            table = read(options)
            if series := table.better_series():
                table = read(replace(options, series=series, pool=True))
                opened.notes.append(
                    f"The rows are of several series, told apart by {series}. --pool keeps them together."
                )
            table.check_units()
        table.notes[1:1] = dict.fromkeys(opened.notes)
        yield table


@contextmanager
def explained_errors(paths: Sequence[Path]) -> Iterator[None]:
    try:
        yield
    except zipfile.BadZipFile as error:
        raise FileError(f"The archive is damaged ({error}). Copy it again.") from None
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Make room in TMPDIR, where its rows are kept." if full else "Check its name and permissions."
        raise FileError(f"Cannot read {error.filename or paths[0]}: {error.strerror}. {remedy}") from None


def find_sheets(paths: Sequence[Path], options: ReadOptions, stack: ExitStack) -> Sheets:
    sheets = Sheets([], [])
    for source in find_sources(paths, stack, sheets.notes):
        with blaming(source):
            sheets.found.append((source, readings(source.open, options, stack, sheets.notes)))
    return sheets


def find_parts(opened: Sheets, options: ReadOptions) -> list[Part]:
    sheets, notes = opened
    parts, empty = [], []
    for source, ways in sheets:
        with blaming(source):
            if head := find_head(ways, options):
                parts.append(Part(source, head, options))
                if head.units and len(parts) == 1:
                    lines = ", ".join(str(line) for line, _ in head.units)
                    notes.append(f"Passed over what is below the header as units or remarks (line {lines}).")
            else:
                empty.append(source.name)
    if not parts:
        problem = "has no rows of data" if any(ways for _, ways in sheets) else "is empty"
        raise FileError(f"The file {problem}. Give a table with a header and some rows.")
    if empty:
        notes.append(f"Passed over {len(empty):,} files with no rows, such as {empty[0]}.")
    try:
        check_regressors(parts[0].layout.x)
    except RejectedError as error:
        raise FileError(error.detail) from None
    return parts
