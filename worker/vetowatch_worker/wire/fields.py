"""Where a topic's records keep each value, as a table that the compiled scanner can walk.

The table is a tree of the fields that matter, with the record's own object in row 0. It spells out what
`observations` finds by following dotted paths.
"""

import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vetowatch.arrays import Bytes, Records
from vetowatch.engine.layout import STAMP, X, Y
from vetowatch.inputs import positional_names
from vetowatch_store.settings import InputSettings

NONE = -1
SEQ, NESTED = -2, -3  # targets that are not columns of a row
LONGEST_PATH = 7

_Paths = str | tuple[tuple[str, str], ...]  # of x as a whole, or of each regressor by name

FIELD = np.dtype(
    [
        ("target", "<i8"),  # a column, SEQ or NESTED
        ("role", "<i8"),  # shared by the spellings of one path, of which a record may use only one
        ("name_at", "<i8"),
        ("name_end", "<i8"),
        ("position", "<i8"),  # in an array, or NONE
        ("parent", "<i8"),
        ("members_at", "<i8"),
        ("members_end", "<i8"),
        ("closed", "<i8"),  # whether it may hold nothing but its members
    ]
)


class Fields(NamedTuple):
    table: Records
    names: Bytes  # as they look in JSON, quotes included
    width: int  # of a row


@dataclass
class _Node:
    target: int = NESTED
    role: object = field(default_factory=object)
    closed: bool = False
    position: int = NONE
    members: dict[bytes, "_Node"] = field(default_factory=dict)


class _UnusualError(Exception):
    """These paths overlap, or are odd in another way."""


def fields_for(source: InputSettings, regressors: tuple[str, ...]) -> Fields | None:
    """For series with these regressors. None if all their records must be decoded one by one."""
    paths = source.x if isinstance(source.x, str) else tuple(source.regressor_paths.items())
    return _fields(source.y, paths, source.ts, source.seq, regressors)


@lru_cache(maxsize=1024)
def _fields(y: str, x: _Paths, ts: str, seq: str, regressors: tuple[str, ...]) -> Fields | None:
    try:
        return _flattened(_tree(y, x, ts, seq, regressors), X + len(regressors))
    except _UnusualError:
        return None


def _tree(y: str, x: _Paths, ts: str, seq: str, regressors: tuple[str, ...]) -> _Node:
    root, columns = _Node(), {name: X + j for j, name in enumerate(regressors)}
    if isinstance(x, str):
        holder, positions = _Node(role="x", closed=True), positional_names(len(regressors))
        for name, column in columns.items():
            _add(holder, name, _Node(column, column), positions.index(name) if name in positions else NONE)
        wanted = [(x, holder)]
    elif columns.keys() == dict(x).keys():
        wanted = [(path, _Node(columns[name], columns[name])) for name, path in x]
    else:
        raise _UnusualError
    wanted += [(path, _Node(target, target)) for path, target in ((y, Y), (ts, STAMP), (seq, SEQ))]
    for path, node in wanted:
        if path:
            _graft(root, path.split("."), node)
    return root


def _graft(parent: _Node, steps: list[str], node: _Node) -> None:
    """At each level, the rest of the path may also be the name of one field."""
    if len(steps) > LONGEST_PATH or not all(steps):
        raise _UnusualError
    _add(parent, ".".join(steps), node, _position(steps[0]) if len(steps) == 1 else NONE)
    if len(steps) > 1:
        inner = parent.members.setdefault(_quoted(steps[0]), _Node(position=_position(steps[0])))
        if inner.target != NESTED or inner.closed:
            raise _UnusualError
        _graft(inner, steps[1:], node)


def _add(parent: _Node, name: str, node: _Node, position: int) -> None:
    for spelling in {_quoted(name), json.dumps(name).encode()}:  # many encoders escape all but ASCII
        if spelling in parent.members:
            raise _UnusualError
        parent.members[spelling] = _Node(node.target, node.role, node.closed, position, node.members)


def _quoted(name: str) -> bytes:
    return json.dumps(name, ensure_ascii=False).encode()


def _position(step: str) -> int:
    if step.isdecimal() and (len(step) > 9 or step != str(int(step))):
        raise _UnusualError
    return int(step) if step.isdecimal() else NONE


def _flattened(root: _Node, width: int) -> Fields:
    """Breadth first, so that each field's members are consecutive rows."""
    queue, rows, names = [(NONE, b"", root)], [], b""
    roles: dict[object, int] = {}
    for row, (parent, name, node) in enumerate(queue):
        spelled, members = (len(names), len(names) + len(name)), (len(queue), len(queue) + len(node.members))
        rows.append(
            (node.target, roles.setdefault(node.role, row), *spelled, node.position, parent, *members, node.closed)
        )
        names += name
        queue += [(row, *member) for member in node.members.items()]
    return Fields(np.array(rows, FIELD), np.frombuffer(names, np.uint8), width)
