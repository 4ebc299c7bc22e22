"""What a rollup computes. This is checked with the settings, so it does not import NumPy."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from vetowatch.errors import ConfigError, suggestion
from vetowatch.expressions import Aggregate, Condition, parse_condition, parse_value
from vetowatch.expressions.tree import Junction
from vetowatch.present.clock import length_of
from vetowatch.samples.metric import Kind

PEERS = "peers"  # the regressor's name
ALL = "all"  # the one name of a table's events, if no column tells them apart
_SHORTEST, _LONGEST = 0.001, 366 * 86_400.0  # seconds, of a bucket
_CALL = re.compile(r"\s*[a-z][a-z\d.]*\(", re.IGNORECASE)

Regressors = str | Sequence[str] | Mapping[str, str | Sequence[str]]


class Measure(NamedTuple):
    """What is kept of a bucket's records. Aggregates that need the same share it, as p50 and p95 share a sketch."""

    kind: str  # count, sum, min, max, last, quantile, rate or increments
    fields: tuple[str, ...] = ()  # the one that it reads; a count is of the records that have any of these
    where: Condition | None = None


RECORDS = Measure("count")

# A metric stream's rollup without `values` has these, and each sample's field is named after its kind.
VALUES_BY_KIND = {"": "mean(gauge)", "rate": "rate(counter)", "count": "count(histogram)", "mean": "mean(histogram)"}
VALUES_BY_KIND |= {level: f"{level}(histogram)" for level in ("p50", "p95", "p99")}
FIELDS_BY_KIND = {kind: "histogram" if kind.is_histogram else "counter" for kind in Kind} | {Kind.GAUGE: "gauge"}


def increments_of(measure: Measure) -> Measure | None:
    """What stands in for it where its field is a histogram or a delta sum."""
    is_known = measure.kind in ("count", "sum", "quantile", "rate") and len(measure.fields) == 1
    return measure._replace(kind="increments") if is_known else None


def measures_of(aggregate: Aggregate) -> tuple[Measure, ...]:
    """One, or two of which the first is divided by the second."""
    function, field, test, where, _ = aggregate
    fields = (field,) if field else ()
    if test:
        passing = Measure("count", (), Junction("and", (test, where)) if where else test)
        return (passing, Measure("count", test.fields, where)) if function == "share" else (passing,)
    if function == "mean":
        return Measure("sum", fields, where), Measure("count", fields, where)
    return (Measure(function, fields, where),)


class Rollup:
    """`x` gives each value's regressors, which are other values. A list of them serves for all the rest."""

    def __init__(
        self,
        every: str | float,
        values: Mapping[str, str],
        x: Regressors = (),
        where: str = "",
        has_peers: bool = False,
        has_samples: bool = False,
    ) -> None:
        self.is_by_kind = has_samples and not values
        values = VALUES_BY_KIND if self.is_by_kind else values
        self.every, self.has_peers = seconds_of(every, "every"), has_peers
        if not _SHORTEST <= self.every <= _LONGEST:
            raise ConfigError(f'every is {every!r}. Give a length from a millisecond to a year, such as "1m".')
        if not (
            values and isinstance(values, Mapping) and all(isinstance(t, str) for t in (*values, *values.values()))
        ):
            raise ConfigError('values names nothing to compute. Give a table such as { requests = "count()" }.')
        if ("" in values and not self.is_by_kind) or (has_peers and PEERS in values):
            raise ConfigError(f"A value has no name, or is called {PEERS!r} as a regressor is. Rename it.")
        self.where = parse_condition(where) if where.strip() else None
        self.values = {name: parse_value(source, f"values.{name}") for name, source in values.items()}
        self.x = _regressors(x, list(values))
        aggregates = [aggregate for value in self.values.values() for aggregate in value.aggregates]
        self.measures = tuple(dict.fromkeys([RECORDS, *(m for each in aggregates for m in measures_of(each))]))
        self.numbers = tuple(dict.fromkeys(m.fields[0] for m in self.measures if m.kind != "count"))  # fields
        self.counters = tuple(dict.fromkeys(m.fields[0] for m in self.measures if m.kind == "rate"))
        if has_samples:
            self.measures += tuple(dict.fromkeys(filter(None, map(increments_of, self.measures))))
        self.fields = tuple(dict.fromkeys(field for part in (*aggregates, self.where) if part for field in part.fields))


def values_of(terms: Iterable[str]) -> dict[str, str]:
    """For short: each is `name=aggregate`, an aggregate, or a field, which stands for its mean.

    >>> values_of(["slow=share(ms>=500)", "count()", "wind speed"])
    {'slow': 'share(ms>=500)', 'count()': 'count()', 'wind speed': 'mean(`wind speed`)'}
    """
    values = {}
    for term in terms:
        name, _, source = term.partition("=") if "=" in term.partition("(")[0] else (term, "", term)
        values[name.strip()] = source if _CALL.match(source) else f"mean(`{source.strip()}`)"
    return values


def series_name(name: str, value: str) -> str:
    return f"{name}/{value}" if name and value else name or value


def seconds_of(length: str | float, setting: str) -> float:
    seconds = length_of(length) if isinstance(length, str) else length
    if not isinstance(seconds, int | float) or not 0 <= seconds < float("inf"):
        raise ConfigError(f'{setting} is {length!r}. Give a length such as "30s", "5m" or "1h", or seconds.')
    return float(seconds)


def _regressors(x: Regressors, values: list[str]) -> dict[str, tuple[str, ...]]:
    def listed(names: str | Sequence[str]) -> tuple[str, ...]:
        for name in (names := (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))):
            if name not in values:
                raise ConfigError(f"x names {name!r}, which is not among values. {suggestion(name, values)}")
        return names

    if not isinstance(x, Mapping):
        return {value: () if value in listed(x) else listed(x) for value in values}
    for value in listed(list(x)):
        if value in listed(x[value]):
            raise ConfigError(f"x makes {value!r} its own regressor. For its past values, set lags.")
    return {value: listed(x.get(value, ())) for value in values}
