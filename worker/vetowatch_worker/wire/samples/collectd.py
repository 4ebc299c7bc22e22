"""collectd's JSON: an array of value lists. Each value is a metric, `plugin.type.source`."""

import math

import msgspec

from vetowatch.samples.metric import Kind, Metric
from vetowatch_store.limits import Reason, RejectedError, shown
from vetowatch_worker.wire.json_text import typed_parser
from vetowatch_worker.wire.samples.metrics import Metrics
from vetowatch_worker.wire.samples.reader import Row, fault

_KINDS = {"gauge": Kind.GAUGE, "derive": Kind.COUNTER, "counter": Kind.COUNTER, "absolute": Kind.DELTA}
_WHOLE_RATES = 20  # in a row, after which a host's values are taken for totals again
_MOST_HOSTS = 100_000


class _ValueList(msgspec.Struct, gc=False):
    values: list[float | None]
    dstypes: tuple[str, ...]
    dsnames: tuple[str, ...]
    host: str
    plugin: str
    type: str
    plugin_instance: str = ""
    type_instance: str = ""
    time: float = math.nan
    interval: float = 0.0


_parse = typed_parser(list[_ValueList] | _ValueList, "collectd's JSON")


class Format:
    """With `StoreRates`, which `write_kafka` has on unless told otherwise, a counter's values are its rates.

    Nothing in a record says so. But a total is always a whole number, and a rate hardly ever is, unless it is 0.
    """

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._credit: dict[str, int] = {}  # by host: for how many more whole numbers it counts as sending rates

    def __call__(self, value: bytes, rows: list[Row]) -> None:
        parsed = _parse(value)
        for own in parsed if type(parsed) is list else [parsed]:
            spelling = own.host, own.plugin, own.plugin_instance, own.type, own.type_instance, own.dstypes, own.dsnames
            sources = self._metrics.get(spelling) or self._metrics.remember(spelling, self._sources(own))
            if len(sources) != len(own.values) or len(own.dstypes) != len(own.dsnames):
                detail = f"The values, dstypes and dsnames of {shown(own.type)} differ in number. Check the producer."
                rows.append(fault(RejectedError(Reason.BAD_SHAPE, detail)))
                continue
            for at, number in enumerate(own.values):
                metric, as_rate = sources[at]
                if as_rate and (are_rates := self._sends_rates(own.host, number)) is not False:
                    metric, number = as_rate, number if are_rates else None
                rows.append((metric, own.time, math.nan if number is None else number, own.time - own.interval, None))

    def _sends_rates(self, host: str, number: float | None) -> bool | None:
        """None while the host has sent only zeros."""
        if number is None or not number.is_integer():  # the first rate is null
            credit = _WHOLE_RATES
        elif number:
            credit = max(self._credit.get(host, 0) - 1, 0)
        else:
            return self._credit[host] > 0 if host in self._credit else None
        if len(self._credit) > _MOST_HOSTS:
            self._credit.clear()
        self._credit[host] = credit
        return credit > 0

    def _sources(self, own: _ValueList) -> list[tuple[Metric | RejectedError, Metric | RejectedError | None]]:
        """Each data source's metric, and for a counter the one that it has if it comes as a rate."""
        return [
            (
                self._metric(own, source, dstype, False),
                None if dstype == "gauge" else self._metric(own, source, dstype, True),
            )
            for source, dstype in zip(own.dsnames, own.dstypes, strict=False)
        ]

    def _metric(self, own: _ValueList, source: str, dstype: str, are_rates: bool) -> Metric | RejectedError:
        if dstype not in _KINDS:
            return RejectedError(
                Reason.BAD_SHAPE, f"{shown(dstype)} is none of collectd's dstypes. Check the producer."
            )
        steps = [own.plugin, *[own.type] * (own.type != own.plugin), *[source] * (source != "value")]
        labels = {"host": own.host, "plugin_instance": own.plugin_instance, "type_instance": own.type_instance}
        return self._metrics.make(".".join(steps), labels, Kind.RATE if are_rates else _KINDS[dstype])
