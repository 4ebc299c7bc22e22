"""JSON: an object a line, or documents with a table somewhere inside, as APIs and pandas write them."""

import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any

from vetowatch_cli.files.cells import Row, Sheet, plain
from vetowatch_cli.files.delimited import Text
from vetowatch_cli.files.header import Y_NAMES
from vetowatch_cli.files.options import ReadOptions
from vetowatch_cli.files.text import whole_lines
from vetowatch_cli.files.workbook import typed_text
from vetowatch_store.errors import FileError
from vetowatch_store.limits import shown

Record = dict[str, Any]

LARGEST_DOCUMENT = 100 << 20
_NAMING_LINES = 10_000  # of JSON Lines, which give the names of the columns
_RARE_SHARE = 0.002  # of the rows; a field that is in no more of them, or in only one, is rare
_MOST_RARE_FIELDS = 1_000
_PAYLOADS = ("data", "MetricDataResults")  # what stands beside these is a schema, or remarks
_SPACE = re.compile(r"\s*")
_PAGE = re.compile(rb'"(MetricDataResults|Datapoints|resultType)"')


def json_sheet(text: Text, head: bytes, options: ReadOptions, notes: list[str]) -> Sheet:
    first, _, rest = head.strip().partition(b"\n")
    by_line = first.startswith(b"{") and first.rstrip().endswith(b"}") and rest and not _PAGE.search(first)
    records = _lines if by_line else _documents
    names: dict[str, None] = {}

    def rows() -> Iterator[Row]:
        try:
            if not names:
                names.update(_columns(islice(records(text), _NAMING_LINES if by_line else None), options))
            yield 0, list(names)
            is_whole = True
            for line, record in records(text) if names else ():
                fields = _flattened(record)
                if is_whole and not (is_whole := fields.keys() <= names.keys()):
                    example = shown(min(fields.keys() - names.keys()))
                    notes.append(f"Passed over fields that are rare or come late, such as {example} on line {line:,}.")
                yield line, [typed_text(fields.get(name)) for name in names]
        except RecursionError:
            raise FileError("The JSON is nested too deeply. Write a flat object for each row.") from None

    return Sheet(rows, named=True)


def _columns(records: Iterator[tuple[int, Record]], options: ReadOptions) -> dict[str, None]:
    """The fields' names. Every row gets a cell for each, so a new one in every row would take quadratic time."""
    counts, rows = Counter[str](), 0
    for _, record in records:
        counts.update(_flattened(record).keys())
        rows += 1
    rare = {name for name, count in counts.items() if count <= max(1, _RARE_SHARE * rows) and count < rows}
    if len(rare) <= _MOST_RARE_FIELDS:
        return dict.fromkeys(counts)
    if not options.y and not any(plain(name) in Y_NAMES for name in counts):
        raise FileError(
            f"{len(rare):,} fields, such as {shown(min(rare))}, occur in hardly any rows. Name the fields to monitor "
            'with --y, or write names as values, as in {"series": "a", "y": 1.5}.'
        )
    named = {*map(plain, (*options.y, *options.x))}
    return {name: None for name in counts if name not in rare or plain(name) in named}


def _lines(text: Text) -> Iterator[tuple[int, Record]]:
    for number, line in enumerate((line for block in whole_lines(text()) for line in io.BytesIO(block)), 1):
        if line.strip():
            try:
                item = json.loads(line.decode())  # not msgspec: Python's own encoder writes NaN for a missing value
            except ValueError as error:
                raise FileError(f"Line {number:,} is not JSON ({error}). Write one whole object a line.") from None
            if not isinstance(item, dict):
                raise FileError(f"Line {number:,} is not a JSON object. Write one object a line.")
            yield number, item


def _documents(text: Text) -> Iterator[tuple[int, Record]]:
    """A record's number stands for its line."""
    content = bytearray()
    for block in text():
        content += block
        if len(content) > LARGEST_DOCUMENT:
            raise FileError(
                f"The JSON document is larger than {LARGEST_DOCUMENT >> 20} MB. Export it as several files, "
                "or write an object a line, as `jq -c '.[]'` does with an array."
            )
    whole, at, documents = content.decode(), 0, []
    while (at := _SPACE.match(whole, at).end()) < len(whole):  # type: ignore[union-attr]
        try:
            document, at = json.JSONDecoder().raw_decode(whole, at)
        except ValueError as error:
            raise FileError(f"The file is not JSON ({error}). Mend it there, or export it again.") from None
        documents.append(_by_index(document))
    return enumerate(_records(documents, {}), 1)


def _by_index(document: Any) -> Any:
    """pandas writes {column: {index: value}}, {index: {column: value}} or {index: value}."""

    def is_index(node: Any) -> bool:
        return isinstance(node, dict) and len(node) > 1 and all(key[:1].isdecimal() for key in node)

    if is_index(document):
        return [{"": key} | (row if isinstance(row, dict) else {"value": row}) for key, row in document.items()]
    if isinstance(document, dict) and document and all(map(is_index, document.values())):
        keys = dict.fromkeys(key for column in document.values() for key in column)
        return [{"": key} | {name: column.get(key) for name, column in document.items()} for key in keys]
    return document


def _records(node: Any, labels: Record) -> Iterator[Record]:
    """The rows within a node. Text that stands beside a table labels each of its rows."""
    if _is_rows(node):
        yield from (labels | row for row in node)
    elif isinstance(node, list):
        for item in node:
            yield from _records(item, labels)
    elif not isinstance(node, dict):
        raise FileError('The JSON has values without names. Write an object for each row, as in [{"y": 1.5}].')
    elif (rows := _table(node)) is not None:
        labels = labels | {name: text for name, text in node.items() if isinstance(text, str)}
        yield from (labels | row for row in rows)
    elif inner := {name: child for name, child in node.items() if _holds_table(child)}:
        labels = labels | {name: text for name, text in node.items() if isinstance(text, str)}
        for name in (chosen := [name for name in inner if name in _PAYLOADS] or list(inner)):
            yield from _records(inner[name], labels | ({"table": name} if len(chosen) > 1 else {}))
    else:
        yield labels | node


def _is_rows(node: Any) -> bool:
    """Objects with numbers of their own are rows, unless they hold tables longer than the list itself."""
    if not (isinstance(node, list) and node and all(isinstance(item, dict) for item in node) and _has_numbers(node[0])):
        return False
    return _table(node[0]) is None and len(list(islice(_records(node[0], {}), len(node)))) < len(node)


def _has_numbers(node: Record) -> bool:
    return any(isinstance(value, int | float) for value in node.values())


def _holds_table(node: Any) -> bool:
    if isinstance(node, list):
        return bool(node) and (isinstance(node[0], dict) or _holds_table(node[0]))
    return isinstance(node, dict) and (_table(node) is not None or any(map(_holds_table, node.values())))


def _table(node: Record) -> Iterator[Record] | None:
    """The rows of an object that keeps them in some other way than as a list of objects."""
    match node:
        case {"metric": dict(tags), "values": list(pairs)}:  # Prometheus
            return _points(_prometheus_name(tags), tags, pairs)
        case {"metric": dict(tags), "value": [_, _] as pair}:
            return _points(_prometheus_name(tags), tags, [pair])
        case {"resultType": _, "result": []}:
            return iter(())
        case {"Timestamps": list(times), "Values": list(values)}:  # CloudWatch
            return _points(node.get("Label") or node.get("Id"), {}, zip_longest(times, values))
        case {"target": str(name), "datapoints": [list(), *_] as pairs}:  # Graphite
            return _points(name, {}, (pair[::-1] if isinstance(pair, list) else pair for pair in pairs))
        case {"columns": list(names), "values": list(rows)} | {"columns": list(names), "data": list(rows)}:
            # InfluxDB 1, and pandas' orient="split"
            shared = {"tags": node["tags"]} if "tags" in node else {}
            index = node["index"] if isinstance(node.get("index"), list) else []
            names = [typed_text(name) for name in names]
            return (shared | {"": key} | _named(names, row) for key, row in zip_longest(index, rows))
    columns = {name: cells for name, cells in node.items() if isinstance(cells, list)}
    is_columnar = len({*map(len, columns.values())}) == 1 and not any(map(_holds_table, columns.values()))
    if is_columnar and len(columns) > 1 and not _has_numbers(node):
        return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return None


def _points(name: Any, tags: Record, pairs: Any) -> Iterator[Record]:
    return (tags | {"series": name} | _named(["ts", "value"], pair) for pair in pairs)


def _named(names: list[str], row: Any) -> Record:
    if not isinstance(row, list | tuple) or len(row) != len(names):
        raise FileError(f"A row of the JSON does not hold {', '.join(names)}. Export it again.")
    return dict(zip(names, row, strict=True))


def _prometheus_name(tags: Record) -> str:
    pairs = ",".join(f'{name}="{text}"' for name, text in sorted(tags.items()) if name != "__name__")
    return f"{tags.get('__name__', '')}{{{pairs}}}" if pairs else str(tags.get("__name__", "value"))


def _flattened(item: Any, prefix: str = "") -> Record:
    flat: Record = {}
    for key, value in item.items() if isinstance(item, dict) else enumerate(item):
        if isinstance(value, dict | list):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
