"""Where a partition with no stored offset begins, and how much of it is backlog that only trains."""

from collections.abc import Callable, Set

from confluent_kafka import Consumer, KafkaException, TopicPartition

from vetowatch_store.changes import Claim, Where
from vetowatch_store.notation import start_time
from vetowatch_store.settings import KafkaSettings
from vetowatch_worker.kafka import TIMEOUT
from vetowatch_worker.service.logs import log


class Start:
    """`present` has the partitions that exist now. What is written from now on to one that appears later is news."""

    def __init__(
        self, kafka: KafkaSettings, consumer: Consumer, clock: Callable[[], float], present: Set[Where]
    ) -> None:
        self._kafka, self._consumer, self._clock = kafka, consumer, clock
        self._present, self._since = frozenset(present), clock()

    def place(self, claim: Claim) -> bool:
        """Give the claim an offset if it has none. Returns whether asking again later might give another answer."""
        if claim.next_offset is not None:
            return False
        kafka, where = self._kafka, (claim.topic, claim.partition)
        earliest, end = self._consumer.get_watermark_offsets(TopicPartition(*where), timeout=TIMEOUT)
        if (kafka.start, kafka.backlog) == ("earliest", "alarm"):
            claim.next_offset = earliest
            return False
        news = end if where in self._present else self._first_at(where, self._since, end)
        if kafka.start in ("earliest", "latest"):
            claim.next_offset = earliest if kafka.start == "earliest" else news
        else:
            claim.next_offset = self._first_at(where, start_time(kafka.start, self._clock()), end)
        claim.backlog_end = news if kafka.backlog == "train" else 0
        alarms = max(claim.backlog_end, claim.next_offset)
        log.info("%s[%d] is read from offset %d, and raises alarms from %d.", *where, claim.next_offset, alarms)
        return True

    def _first_at(self, where: Where, seconds: float, end: int) -> int:
        """The offset of the first record with such a timestamp, or `end` if that is sooner."""
        [found] = self._consumer.offsets_for_times([TopicPartition(*where, int(seconds * 1000))], TIMEOUT)
        if found.error:
            raise KafkaException(found.error)
        return end if found.offset < 0 else min(found.offset, end)
