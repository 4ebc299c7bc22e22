"""Kafka clients, configured as the delivery guarantee needs, and questions to the cluster."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from vetowatch import ConfigError
from vetowatch_store.errors import UnavailableError
from vetowatch_store.notation import is_pattern, matches
from vetowatch_store.settings import KafkaSettings
from vetowatch_worker.login import TokenSource

Client = TypeVar("Client")

TIMEOUT = 5.0
_LISTING_SECONDS = 5.0  # for which a list of all topics is kept, as it is long on a large cluster
_USUAL_REMEDY = "Check that it runs, kafka.bootstrap and [kafka.client]."

# librdkafka logs every failed attempt, straight to standard error. We say it once instead.
_silent = logging.getLogger("vetowatch.librdkafka")
_silent.disabled = True
_QUIET = {"log_level": 0, "logger": _silent}

# A user's value for any of these would void the guarantee, or is set elsewhere.
_RESERVED = {
    "bootstrap.servers": "Set kafka.bootstrap instead.",
    "group.id": "Set kafka.group or kafka.consumer_group instead.",
    "oauth_cb": "Set kafka.token_function instead.",
    **dict.fromkeys(
        (
            "auto.offset.reset",
            "enable.auto.commit",
            "enable.idempotence",
            "enable.partition.eof",
            "isolation.level",
            "partition.assignment.strategy",
            "transactional.id",
        ),
        "Exactly-once delivery depends on it, so remove it.",
    ),
}


class TopicInfo(NamedTuple):
    id: str | None  # None if the broker is too old to have ids
    partitions: int


class Topics(NamedTuple):
    found: dict[str, TopicInfo]
    forbidden: list[str]  # of which this client may not even know whether they exist


def denied(right: str, name: str, kind: str = "topic") -> str:
    return f"Kafka denies this client {right} on the {kind} {name}. Grant it."


class Cluster:
    """Makes clients, and turns their errors into ones that name a remedy."""

    def __init__(self, settings: KafkaSettings) -> None:
        for name in settings.client.keys() & _RESERVED.keys():
            raise ConfigError(f"[kafka.client] cannot set {name}. {_RESERVED[name]}")
        self.settings = settings
        self._complaint, self._answered = "", False
        self._matched, self._listed_at = list[str](), -math.inf
        self._tokens = TokenSource(settings.token_function) if settings.token_function else None
        if self._tokens and not _logs_in_by_token(settings.client):
            raise ConfigError(
                'kafka.token_function needs "sasl.mechanism" = "OAUTHBEARER" and "security.protocol" = "SASL_SSL" '
                "in [kafka.client]. Add them."
            )
        self.admin = self._client(AdminClient, {}, {})

    def consumer(self, group: str, **required: Any) -> Consumer:
        defaults: dict[str, Any] = {
            "fetch.queue.backoff.ms": 10,  # the default of a second idles a fast consumer
            "fetch.wait.max.ms": 100,
            "queued.max.messages.kbytes": 16_384,  # a quarter of the default, and many times what 10 ms use up
            "topic.metadata.refresh.interval.ms": 5_000,  # notices new topics and partitions
        }
        if self.settings.client.get("group.protocol") != "consumer":  # under KIP-848 the broker sets these
            defaults["partition.assignment.strategy"] = "cooperative-sticky"
            defaults["session.timeout.ms"] = 10_000
            defaults["heartbeat.interval.ms"] = 500
        fixed = {"group.id": group, "enable.auto.commit": False, "isolation.level": "read_committed"}
        return self._client(Consumer, defaults, fixed | _dotted(required))

    def producer(self, **required: Any) -> Producer:
        # Java's partitioner, so that a key goes where other producers send it.
        defaults = {
            "partitioner": "murmur2_random",
            "compression.type": "lz4",
            "message.max.bytes": 1_048_576,
        }
        return self._client(Producer, defaults, {"enable.idempotence": True} | _dotted(required))

    def survey(self, topics: Iterable[str]) -> Topics:
        with self.translated_errors():
            return self._survey(names) if (names := list(topics)) else Topics({}, [])

    def inputs(self) -> list[str]:
        """The topics that kafka.topics names, and those that its patterns match now."""
        if any(map(is_pattern, self.settings.topics)) and time.monotonic() - self._listed_at > _LISTING_SECONDS:
            with self.translated_errors():
                self._matched = sorted(filter(self.settings.reads, self._all_topics()))
            self._listed_at = time.monotonic()
        return self.known_inputs

    @property
    def known_inputs(self) -> list[str]:
        """As they were when last asked for."""
        return list(dict.fromkeys([*self.settings.named_topics, *self._matched]))

    def barren_patterns(self) -> list[str]:
        """A sentence for each pattern that matched no topic then."""
        return [
            f"No topic that this client may see matches {pattern} yet. Create one, grant READ, or correct kafka.topics."
            for pattern in filter(is_pattern, self.settings.topics)
            if not any(matches(topic, pattern) for topic in self._matched)
        ]

    def describe(self, topics: Iterable[str], right: str = "DESCRIBE") -> dict[str, TopicInfo]:
        """Those of `topics` that exist. `right` is what the caller needs; any right implies DESCRIBE."""
        found, forbidden = self.survey(topics)
        if forbidden:
            raise UnavailableError(denied(right, forbidden[0]))
        return found

    def ensure(self, topics: Collection[str], partitions: int = -1, only_try: bool = False) -> None:
        """Create those of `topics` to write to that are missing, by default as the broker sees fit."""
        for topic in {*topics} - self.describe(topics, "WRITE").keys():
            with self.translated_errors(f"Create the topic {topic}.", needs=("CREATE", topic)):
                try:
                    new = [NewTopic(topic, partitions, -1)]
                    self.admin.create_topics(new, request_timeout=TIMEOUT, validate_only=only_try)[topic].result()
                except KafkaException as error:
                    if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                        raise

    def ask_for_ends(self, topic: str, partitions: Iterable[int], stable: bool = False) -> dict[int, Future[Any]]:
        """Each answer has an `offset`: after the last record, or if `stable`, at the first open transaction."""
        latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
        answers = self.admin.list_offsets(
            {TopicPartition(topic, partition): latest for partition in partitions},
            isolation_level=IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED,
            request_timeout=TIMEOUT,
        )
        return {where.partition: answer for where, answer in answers.items()}

    @contextmanager
    def translated_errors(
        self, remedy: str = _USUAL_REMEDY, needs: tuple[str, str] | None = None, as_id: str = ""
    ) -> Iterator[None]:
        """`needs` is a right and its topic, and `as_id` the group or transactional id, for when Kafka denies one."""
        try:
            yield
        except KafkaException as error:
            match error.args[0].code():
                case KafkaError.TOPIC_AUTHORIZATION_FAILED if needs:
                    raise UnavailableError(denied(*needs)) from None
                case KafkaError.GROUP_AUTHORIZATION_FAILED if as_id:
                    raise UnavailableError(denied("READ", as_id, "group")) from None
                case KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED if as_id:
                    raise UnavailableError(denied("WRITE", as_id, "transactional id")) from None
            if self._tokens and self._tokens.failure:
                raise UnavailableError(self._tokens.failure) from None
            self.admin.poll(0)  # a timeout says little; the reason for it arrives by callback
            cause, remedy = (self._complaint, _USUAL_REMEDY) if self._complaint else (error.args[0].str(), remedy)
            raise UnavailableError(f"Kafka at {self.settings.bootstrap} failed ({cause}). {remedy}") from None

    def _all_topics(self) -> Iterable[str]:
        try:
            return self.admin.list_topics(timeout=TIMEOUT).topics
        except KafkaException:
            self._replace_admin()
            raise

    def _replace_admin(self) -> None:
        """A client puts every question to one broker, and keeps to it for minutes after it has died."""
        self.admin.poll(0)
        self.admin = self._client(AdminClient, {}, {})

    def _survey(self, topics: list[str]) -> Topics:
        admin, had_answered, self._answered = self.admin, self._answered, False
        seen = Topics({}, [])
        for topic, answer in admin.describe_topics(TopicCollection(topics), request_timeout=TIMEOUT).items():
            try:
                seen.found[topic] = _topic_info(answer.result())
            except KafkaException as error:
                if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                    seen.forbidden.append(topic)
                elif error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    self._replace_admin()
                    if had_answered:
                        return self._survey(topics)
                    raise
        admin.poll(0)
        self._complaint, self._answered = "", True
        return seen

    def _client(
        self, kind: Callable[[dict[str, Any]], Client], defaults: dict[str, Any], fixed: dict[str, Any]
    ) -> Client:
        config = {
            "bootstrap.servers": self.settings.bootstrap,
            "client.id": "vetowatch",
            "reconnect.backoff.max.ms": 2_000,
            "socket.nagle.disable": True,
            **({} if "debug" in self.settings.client else _QUIET),
            "error_cb": self._note,
            **({"oauth_cb": self._tokens} if self._tokens else {}),
            **defaults,
            **self.settings.client,
            **fixed,
        }
        try:
            return kind(config)
        except KafkaException as error:
            if self._tokens and error.args[0].code() == KafkaError.SASL_AUTHENTICATION_FAILED:
                raise UnavailableError(self._tokens.complaint("gave nothing usable within 10 s")) from None
            raise ConfigError(f"[kafka.client] is not valid: {error.args[0].str()}.") from None

    def _note(self, error: KafkaError) -> None:
        if error.code() in (KafkaError._TRANSPORT, KafkaError._RESOLVE, KafkaError._AUTHENTICATION, KafkaError._SSL):
            self._complaint = error.str().split(" (after ")[0]


def _logs_in_by_token(client: dict[str, Any]) -> bool:
    mechanism = client.get("sasl.mechanism", client.get("sasl.mechanisms"))
    return mechanism == "OAUTHBEARER" and str(client.get("security.protocol")).upper().startswith("SASL")


def _topic_info(description: Any) -> TopicInfo:
    identity = description.topic_id
    known = identity and (identity.get_most_significant_bits() or identity.get_least_significant_bits())
    return TopicInfo(str(identity) if known else None, len(description.partitions))


def _dotted(options: dict[str, Any]) -> dict[str, Any]:
    return {name.replace("_", "."): value for name, value in options.items()}
