"""See when series would span partitions, and propose the rollup that joins them."""

from contextlib import suppress
from statistics import median

from vetowatch_cli.peek.events import field_expression
from vetowatch_cli.peek.proposal import Section
from vetowatch_cli.peek.sampling import Sample
from vetowatch_cli.peek.trial import Trial
from vetowatch_store.limits import RejectedError
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire.observations import RecordDecoder

_LENGTHS = {"1m": 60, "2m": 120, "5m": 300, "15m": 900, "1h": 3_600, "6h": 21_600, "1d": 86_400}
_READINGS = 1.9  # in a bucket, at least, so that jitter leaves none empty
_MOST_VALUES = 100


def is_spread(trial: Trial, sample: Sample, source: InputSettings) -> bool:
    """As the sample shows; or, if that is too short to hold a series twice, as its keys do.

    Without a key, a record goes to any partition. collectd makes up a key for each record.
    """
    if any(len(series.partitions) > 1 for series in trial.series):
        return True
    keys = [record.key() for records in sample.values() for record in records]
    are_random = not any(keys) or (source.format == "collectd" and len(set(keys)) == len(keys))
    return len(sample) > 1 and are_random and trial.observations < 2 * len(trial.series)


def joining_rollup(topic: str, decoder: RecordDecoder, trial: Trial, sample: Sample) -> Section | None:
    """It gives the same series as the decoder, averaged in buckets. None if it cannot."""
    source = decoder.source
    spacing = median([series.spacing for series in trial.series if series.spacing] or [0])
    every = next((text for text, seconds in _LENGTHS.items() if seconds >= _READINGS * spacing), "7d")
    same = ("format", "series", "y", "where", "drop", "counters", "gauges") if source.has_samples else ("format",)
    section = {"topic": topic} | _set(source, *same, "records", "ts", "ts_unit")
    if source.has_samples:
        return section | {"every": every}
    series, fields = source.template.removesuffix("/{field}"), _fields(decoder, sample)
    x = source.regressor_paths or {name: f"{source.x}.{name}" for own in trial.series[:1] for name in own.x}
    if "{field}" in series or not 0 < len(fields) <= _MOST_VALUES or "`" in "".join([*fields.values(), *x.values()]):
        return None
    values = {name: f"mean({field_expression(path)})" for name, path in (fields | x).items()}
    return section | {"series": series, "every": every, "values": values} | ({"x": list(x)} if x else {})


def _set(source: InputSettings, *names: str) -> Section:
    return {name: getattr(source, name) for name in names if getattr(source, name) != getattr(InputSettings(""), name)}


def _fields(decoder: RecordDecoder, sample: Sample) -> dict[str, str]:
    """The paths that are monitored, by the name that each has in a series'."""
    paths: dict[str, object] = {}
    for record in (record for records in sample.values() for record in records if record.value()):
        with suppress(RejectedError):
            for item in decoder.items(decoder.framed(None, record.value(), record.headers())[1] or b""):
                paths |= decoder.namer.fields(item.own)
    return {decoder.namer.field_name(path): path for path in paths}
