"""Read a table of raw events, and roll it up as a worker would."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vetowatch.rollups.closing import Observations
from vetowatch.rollups.definition import ALL, values_of
from vetowatch.rollups.history import Gathered, Replay
from vetowatch_cli.files.cells import JOINT, Batch, Column, as_text, cell_text, distinct, plain
from vetowatch_cli.files.conventions import Evidence
from vetowatch_cli.files.header import find_head
from vetowatch_cli.files.numbers import is_missing, to_number
from vetowatch_cli.files.options import ReadOptions, join_list, split_list
from vetowatch_cli.files.part import Part, blaming
from vetowatch_cli.files.reader import Sheets, find_parts
from vetowatch_cli.files.values import Values
from vetowatch_store.errors import FileError
from vetowatch_store.notation import template_parts
from vetowatch_store.settings import RollupSettings


def roll_up(
    sheets: Sheets, options: ReadOptions, rollups: Sequence[RollupSettings], progress: Callable[[int], None]
) -> Gathered | None:
    """With each rollup whose columns are in the files. None if there is none. Adds to the sheets' notes."""
    header, found = _header(sheets, options), list[Observations]()
    for own in rollups:
        needed = [*_paths(own.series, header), *own.rollup.fields]
        if own.topics and (missing := [name for name in needed if plain(name) not in map(plain, header)]):
            sheets.notes.append(f"The rollup {own.name} was not used, as the file has no column {missing[0]!r}.")
        else:
            reader = _EventReader(own, sheets, header, options)
            found += reader.read(progress)
            sheets.notes.extend(reader.notes)
    return Gathered(found) if found else None


def rollup_of_flags(options: ReadOptions, every: str, where: str, peers: str) -> RollupSettings:
    """It has no topic. --y and --x hold values, and --series and `peers` hold columns."""
    x = values_of(options.x)
    values = values_of(options.y or ["count()"] * (not x)) | x
    series, peers = ("/".join(f"{{.{name}}}" for name in split_list(names)) for names in (options.series or "", peers))
    rollup = RollupSettings((), every, values, series or ALL, where=where, x=tuple(x), peers=peers)
    rollup.check()
    return rollup


def _header(sheets: Sheets, options: ReadOptions) -> list[str]:
    for source, ways in sheets.found:
        with blaming(source):
            if head := find_head(ways, options):
                return [*filter(None, head.names), *source.labels]
    return []


def _paths(template: str, header: list[str]) -> list[str]:
    return [path for _, placeholder in template_parts(template) for path in _columns_of(placeholder, template, header)]


def _columns_of(placeholder: str, template: str, header: list[str]) -> list[str]:
    """`{tags.*}` stands for the columns under tags that the template does not name."""
    path = placeholder.removeprefix(".")
    if not path.endswith(".*"):
        return [path] if path else []
    return sorted(name for name in header if name.startswith(path[:-1]) and f"{{{name}}}" not in template)


class _EventReader:
    def __init__(self, settings: RollupSettings, sheets: Sheets, header: list[str], options: ReadOptions) -> None:
        self._settings, self._header, rollup = settings, header, settings.rollup
        templates = (settings.series, settings.peers, settings.source)
        texts = [*(path for template in templates for path in _paths(template, header)), *rollup.fields]
        time = settings.ts if options.time is None and settings.ts in header else options.time
        self._texts = [name for name in dict.fromkeys(texts) if name not in rollup.numbers]
        # A table has at least one y. Where nothing is measured, any column will do, and is not read as one.
        y = rollup.numbers or (*self._texts, *(name for name in header[::-1] if name != time))[:1]
        self._options = replace(options, y=y, x=(), series=join_list(self._texts), time=time)
        self._parts = find_parts(sheets, self._options)
        for part in self._parts:  # so that what conditions compare tells the decimal mark too
            part.numeric += [
                at for name, at in zip(self._texts, part.layout.series, strict=True) if name in rollup.fields
            ]
        self._evidence, self._values = Evidence(self._parts, options), {name: Values(options.missing) for name in y}
        self._replay, self._untimed = Replay(rollup), 0
        self.notes: list[str] = []

    def read(self, progress: Callable[[int], None]) -> Iterator[Observations]:
        for part in self._parts:
            with blaming(part.source):
                for batch in part.batches():
                    self._add(part, batch)
                    progress(len(batch.lines))
                if part.clash:
                    raise part.clash
        if not self._replay.events:
            raise FileError("No row has a time and a name, and passes where. Check those.")
        prefix = self._options.prefix
        yield from (own._replace(series=[prefix + name for name in own.series]) for own in self._replay.close())
        self.notes.append(f"Rolled up {self._replay.events:,} events in buckets of {self._settings.rollup.every:g} s.")
        self.notes += [f"Skipped {self._untimed:,} with no time."] * bool(self._untimed)
        self.notes += [*self._replay.notes, *self._evidence.stamps.notes(), *self._evidence.clock.notes()]

    def _add(self, part: Part, batch: Batch) -> None:
        layout, conventions, settings = part.layout, self._evidence.conventions(part, batch), self._settings
        if not layout.time or conventions.time_format == "order":
            raise FileError("A rollup needs each event's date and time. Name their column with --time.")
        stamps = part.times(batch, conventions)
        if not (is_timed := ~np.isnan(stamps)).all():
            batch, stamps, self._untimed = (
                batch.where(is_timed),
                stamps[is_timed],
                self._untimed + int((~is_timed).sum()),
            )
        if not len(stamps):
            return
        cells = {name: batch.columns[at] for name, at in zip(self._texts, layout.series, strict=True)}
        columns = {name: _objects(own, conventions.mark, self._options.missing) for name, own in cells.items()}
        for name in settings.rollup.numbers:
            keys = np.zeros(len(stamps), np.int64)
            columns[name] = part.values(batch, layout.y[name], self._values[name], conventions.mark, keys)
            cells[name] = batch.columns[layout.y[name]]
        names, groups, sources = (
            self._filled(template, cells, len(stamps))
            for template in (settings.series, settings.peers, settings.source)
        )
        if settings.rollup.counters and not sources:
            labels = [*layout.series, *(at for at, is_text in layout.labels.items() if is_text)]
            parts = [as_text(batch.columns[at]) for at in labels]
            sources = pc.binary_join_element_wise(*parts, JOINT).to_pylist() if parts else [""] * len(stamps)
        self._replay.add(columns, stamps, names, groups, sources)

    def _filled(self, template: str, cells: dict[str, Column], count: int) -> list[str]:
        """Empty where a field is missing."""
        if not (paths := _paths(template, self._header)):
            return [self._fill(template, {})] * count if template else []
        keys, which = distinct(pc.binary_join_element_wise(*(as_text(cells[path]) for path in paths), JOINT))
        filled = [
            self._fill(template, dict(zip(paths, map(cell_text, key.split(JOINT)), strict=False))) for key in keys
        ]
        return list(map(filled.__getitem__, which.tolist()))

    def _fill(self, template: str, row: dict[str, str]) -> str:
        pieces = []
        for text, placeholder in template_parts(template):
            paths = _columns_of(placeholder, template, self._header)
            if placeholder.endswith(".*"):
                members = ",".join(f"{path[len(placeholder) - 1 :]}={row[path]}" for path in paths if row[path])
                pieces += [text, members] if members else [text.removesuffix("/")]
            elif all(filling := [row[path] for path in paths]):
                pieces += [text, *filling]
            else:
                return ""
        return "".join(pieces)


def _objects(column: Column, mark: str, gaps: Sequence[str]) -> Any:
    """For conditions. An empty cell is a missing field, and so is a word such as N/A among numbers."""
    if column.type != pa.string():
        return column.to_numpy(zero_copy_only=False)
    written, which = distinct(column)
    cells = ["" if cell.casefold() in map(str.casefold, gaps) else cell for cell in map(cell_text, written)]
    numbers = [None if is_missing(cell) else to_number(cell, mark) for cell in cells]
    is_numeric = any(numbers) and all(is_missing(c) or n is not None for c, n in zip(cells, numbers, strict=True))
    # A code such as 007 stays text, which compares as a number all the same.
    plain_cells = [
        n if is_numeric and not (c.isascii() and c.isdecimal()) else c or None
        for c, n in zip(cells, numbers, strict=True)
    ]
    return np.array(plain_cells, object)[which]
