"""Which series a record holds: the fields that `y` picks, and the names that `series` gives them."""

import re
from collections.abc import Iterator
from typing import Any

from vetowatch_store.limits import Reason, RejectedError, checked_name, shown
from vetowatch_store.notation import template_parts
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire.keys import Parse, read_key
from vetowatch_worker.wire.values import Item, find, is_number, members

Stem = list[str | None]  # the pieces of a name, with None for the field


def monitored_paths(source: InputSettings) -> list[str]:
    """Among several fields, one that serves as a regressor is not monitored."""
    return [path for path in source.y_paths if not (source.has_many_fields and path in _regressor_paths(source))]


def _regressor_paths(source: InputSettings) -> set[str]:
    return {source.x} - {"x"} if isinstance(source.x, str) else {*source.regressor_paths.values()}


class Namer:
    def __init__(self, source: InputSettings, parse_key: Parse) -> None:
        self._source, self._parse_key, self._parts = source, parse_key, template_parts(source.template)
        self._placeholders = {part.placeholder for part in self._parts}
        self.uses_key = any(map(_is_of_key, self._placeholders))
        paths = {p.removeprefix(".") for p in self._placeholders if p not in ("", "field") and not _is_of_key(p)}
        self._holders = {path[:-2] for path in paths if path.endswith(".*")}
        self._taken = {*paths, *self._holders, *_regressor_paths(source), source.ts, source.seq}
        # What the names need of the value. A member of one of the holders is looked up in that.
        self.paths = tuple(sorted(self._holders | {p for p in paths if p.rpartition(".")[0] not in self._holders}))
        self._shared = _shared_length(source.y_paths)
        self._ys = [(path, _glob(path.rpartition(".")[2])) for path in monitored_paths(source)]
        self.has_wildcard = any(glob for _, glob in self._ys)

    def fields(self, record: Any) -> dict[str, Any]:
        """The values to monitor, by path."""
        found: dict[str, Any] = {}
        for path, glob in self._ys:
            found |= dict(self._numbers(record, path, glob)) if glob else {path: find(record, path)}
        return found

    def stem(self, key: bytes | None, item: Item) -> Stem:
        pieces: Stem = []
        for text, placeholder in self._parts:
            if placeholder in ("", "field"):
                pieces += [text, None] if placeholder else [text]
            else:
                filling = self._filling(placeholder, key, item)
                pieces += [text, filling] if filling else [text.removesuffix("/")]
        return pieces

    def name(self, stem: Stem, path: str) -> str:
        field = path[self._shared :]
        return checked_name("".join([field if piece is None else piece for piece in stem]))

    def of_key(self, key: bytes | None) -> list[str]:
        """The series that a tombstone retires: those whose names follow from the key alone."""
        if self.paths or self.has_wildcard or not self.uses_key:
            return []
        stem = self.stem(key, Item(None))
        return [self.name(stem, path) for path, _ in self._ys]

    def _numbers(self, record: Any, path: str, glob: re.Pattern[str]) -> Iterator[tuple[str, Any]]:
        at, dot, _ = path.rpartition(".")
        if (holder := members(find(record, at) if at else record)) is None:
            raise RejectedError(Reason.MISSING_VALUE, f"There is no object at {shown(at)}. Check y in [[inputs]].")
        for name, value in holder.items():
            if is_number(value) and glob.fullmatch(name) and at + dot + name not in self._taken:
                yield at + dot + name, value

    def _filling(self, placeholder: str, key: bytes | None, item: Item) -> str:
        path = placeholder.removesuffix(".*")
        if _is_of_key(placeholder):
            value = read_key(key, self._source, self._parse_key, has_fields=placeholder != "key")
            value = value if path == "key" else find(value, path.removeprefix("key."))
        else:
            at, _, last = path.removeprefix(".").rpartition(".")
            value = find(item.find(at), last) if at in self._holders else item.find(path.removeprefix("."))
        if path == placeholder:
            return _text(value, placeholder)
        return ",".join(
            f"{name}={_text(member, f'{path}.{name}')}"
            for name, member in sorted((members(value) or {}).items())
            if member not in (None, "") and f"{path}.{name}" not in self._placeholders
        )


def _shared_length(paths: tuple[str, ...]) -> int:
    """Of the leading steps that all have in common, which `{field}` leaves out.

    >>> _shared_length(("fields.*",)), _shared_length(("m.in.temp", "m.out.temp")), _shared_length(("a", "ab"))
    (7, 2, 0)
    """
    starts = [paths[0][: dot.end()] for dot in re.finditer(r"\.", paths[0])]
    return max((len(start) for start in starts if all(path.startswith(start) for path in paths)), default=0)


def _is_of_key(placeholder: str) -> bool:
    return placeholder.partition(".")[0] == "key"


def _glob(step: str) -> re.Pattern[str] | None:
    return re.compile(".*".join(map(re.escape, step.split("*"))), re.DOTALL) if "*" in step else None


def _text(value: Any, placeholder: str) -> str:
    if isinstance(value, dict | list):
        inner = f"{placeholder}.{next(iter(members(value) or ()), 'id')}"
        problem = f"has members. Name the series by one of them, such as {shown(inner)}"
    elif value is None or value in ("", b""):
        problem = "is missing or empty. Send it, or correct series in [[inputs]]"
    elif isinstance(value, bytes):
        return value.hex()
    else:
        return str(value).lower() if isinstance(value, bool) else str(value)
    raise RejectedError(Reason.BAD_KEY, f"The series is named by {shown(placeholder)}, which {problem}.")
