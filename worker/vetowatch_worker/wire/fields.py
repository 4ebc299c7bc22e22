"""Where a topic's records keep each value, as a table that the compiled scanner can walk.

The table is a tree of the fields that matter, with the record's own object in row 0. It spells out what
`observations` finds by following dotted paths.
"""

import json
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from vetowatch.runtime.arrays import STAMP, Bytes, Records, X, Y
from vetowatch.runtime.inputs import positional_names
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire.names import monitored_paths

NONE = -1
# Targets that are not columns of a row: a seq; a field with members; part of a name; `records`; a wildcard's member.
SEQ, NESTED, NAME, RECORDS, WILD = -2, -3, -4, -5, -6
CLOSED = -7  # as the target of a field's other members: it may have none
LONGEST_PATH = 7

_Paths = str | tuple[tuple[str, str], ...]  # of x as a whole, or of each regressor by name
_Targets = tuple[tuple[str, int], ...]  # by path; that of WILD leads to the members' holder

FIELD = np.dtype(
    [
        ("target", "<i8"),  # a column, or one of the above
        ("role", "<i8"),  # shared by the spellings of one path, of which a record may use only one
        ("name_at", "<i8"),
        ("name_end", "<i8"),
        ("position", "<i8"),  # in an array, or NONE
        ("parent", "<i8"),
        ("members_at", "<i8"),
        ("members_end", "<i8"),
        ("others", "<i8"),  # the target of members that are not listed
    ]
)


class Fields(NamedTuple):
    table: Records
    names: Bytes  # as they look in JSON, quotes included
    width: int  # of a row
    may_be_bare: bool = False  # whether a number alone is an observation


@dataclass
class _Node:
    target: int = NESTED
    role: object = field(default_factory=object)
    others: int = NONE
    position: int = NONE
    members: dict[bytes, "_Node"] = field(default_factory=dict)


class _UnusualError(Exception):
    """These paths overlap, or are odd in another way."""


def fields_for(source: InputSettings, regressors: tuple[str, ...], names: tuple[str, ...] = ()) -> Fields | None:
    """For records with these regressors, and names at these paths. None if they must be decoded one by one."""
    ys = [(path.rpartition(".")[0], WILD) if "*" in path else (path, Y) for path in monitored_paths(source)]
    others = ((source.ts, STAMP), (source.seq, SEQ), *((path, NAME) for path in names))
    return _fields((*dict.fromkeys(ys), *others), _x_paths(source, regressors), regressors)


def fields_for_any(source: InputSettings, width: int) -> Fields | None:
    """For records whose x is an object with so many members, to be named when they are scanned."""
    return fields_for(source, tuple(f"?{j}" for j in range(width))) if source.x and isinstance(source.x, str) else None


def outer_fields_for(source: InputSettings, regressors: tuple[str, ...], names: tuple[str, ...]) -> Fields | None:
    """Likewise, for the value around `records`."""
    targets = ((source.records, RECORDS), (source.ts, STAMP), *((path, NAME) for path in names))
    return _fields(targets, _x_paths(source, regressors), regressors)


def _x_paths(source: InputSettings, regressors: tuple[str, ...]) -> _Paths:
    if not isinstance(source.x, str):
        return tuple(source.regressor_paths.items())
    return ((source.x, source.x),) if regressors == (source.x,) != ("x",) else source.x


@lru_cache(maxsize=1024)
def _fields(targets: _Targets, x: _Paths, regressors: tuple[str, ...]) -> Fields | None:
    try:
        fields = _flattened(_tree(targets, x, regressors), X + len(regressors))
    except _UnusualError:
        return None
    return fields._replace(may_be_bare=targets[0] == ("y", Y) and not regressors)


def _tree(targets: _Targets, x: _Paths, regressors: tuple[str, ...]) -> _Node:
    root, columns = _Node(), {name: X + j for j, name in enumerate(regressors)}
    if isinstance(x, str):
        holder, positions = _Node(others=CLOSED), positional_names(len(regressors))
        for name, column in columns.items():
            _add(holder, name, _Node(column), positions.index(name) if name in positions else NONE)
        wanted = [(x, holder)]
    elif columns.keys() == dict(x).keys():
        wanted = [(path, _Node(columns[name])) for name, path in x]
    else:
        raise _UnusualError
    for path, target in targets:
        if target != WILD:
            wanted.append((path, _Node(target)))
        elif path.count(".") < LONGEST_PATH - 1:
            reduce(_inner, path.split(".") if path else (), root).others = WILD
        else:
            raise _UnusualError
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
        _graft(_inner(parent, steps[0]), steps[1:], node)


def _inner(parent: _Node, step: str) -> _Node:
    inner = parent.members.setdefault(_quoted(step), _Node(position=_position(step)))
    if inner.target != NESTED or inner.others == CLOSED:
        raise _UnusualError
    return inner


def _add(parent: _Node, name: str, node: _Node, position: int) -> None:
    for spelling in {_quoted(name), json.dumps(name).encode()}:  # many encoders escape all but ASCII
        if spelling in parent.members:
            raise _UnusualError
        parent.members[spelling] = _Node(node.target, node.role, node.others, position, node.members)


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
            (node.target, roles.setdefault(node.role, row), *spelled, node.position, parent, *members, node.others)
        )
        names += name
        queue += [(row, *member) for member in node.members.items()]
    return Fields(np.array(rows, FIELD), np.frombuffer(names, np.uint8), width)
