"""A decoder for each topic, as the settings describe it."""

from importlib import import_module

from vetowatch_store.settings import InputSettings, Settings
from vetowatch_worker.memory.system import memory_limit
from vetowatch_worker.wire.avro import AvroParser
from vetowatch_worker.wire.json_text import parse_json
from vetowatch_worker.wire.keys import Parse
from vetowatch_worker.wire.observations import RecordDecoder
from vetowatch_worker.wire.outlines import REMEMBERED_BYTES
from vetowatch_worker.wire.registry import missing_extra
from vetowatch_worker.wire.samples.metrics import Metrics
from vetowatch_worker.wire.samples.reader import SampleReader

_CACHE_SHARE = 0.04  # of the worker's memory, for a decoder's outlines or metrics: enough for all the series that fit


class Decoders(dict[str, RecordDecoder]):
    """By topic. Each is made when it is first needed, since a pattern may match a new topic at any time."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._parsers = settings, dict[str, Parse](json=parse_json)
        self.cache_bytes = min(REMEMBERED_BYTES, int(_CACHE_SHARE * memory_limit(settings.worker)))
        # Topics of one pattern share a decoder. Making those now also shows at once if an extra is missing.
        self._by_section = {source.topic: self.make(source) for source in settings.inputs}
        for rollup in settings.rollups:
            if rollup.has_samples:
                self.make(rollup.stream)

    def __missing__(self, topic: str) -> RecordDecoder:
        source = self._settings.for_topic(topic)
        return self.setdefault(topic, self._by_section.get(source.topic) or self.make(source))

    def make(self, source: InputSettings) -> RecordDecoder:
        if source.has_samples:
            decoder = RecordDecoder(InputSettings(source.topic), parse_json)
            decoder.source, decoder.samples = source, sample_reader(source.format, Metrics(source, self.cache_bytes))
            return decoder
        key_format = source.key_format if source.key_format in ("avro", "protobuf") else source.format
        decoder = RecordDecoder(source, self.parser(source.format), self.parser(key_format))
        decoder.outliner.most_bytes = self.cache_bytes
        return decoder

    def parser(self, kind: str) -> Parse:
        if kind not in self._parsers:
            self._parsers[kind] = AvroParser(self._settings.registry) if kind == "avro" else self._protobuf()
        return self._parsers[kind]

    def _protobuf(self) -> Parse:
        try:
            from vetowatch_worker.wire.protobuf import ProtobufParser
        except ImportError:
            raise missing_extra("protobuf") from None
        return ProtobufParser(self._settings.registry)


def sample_reader(kind: str, metrics: Metrics) -> SampleReader:
    try:
        module = import_module(f"vetowatch_worker.wire.samples.{kind}")
    except ImportError:
        raise missing_extra(kind) from None
    return SampleReader(metrics, module.Format(metrics))
