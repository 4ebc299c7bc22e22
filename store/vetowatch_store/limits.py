"""What a record may be, and the reasons for which one is rejected."""

import re
from collections.abc import Collection
from enum import StrEnum
from itertools import accumulate

MAX_KEY_BYTES = 1_024
MAX_RECORD_BYTES = 1_048_576
MAX_DEPTH = 32
MAX_REGRESSORS = 64
MAX_NAME_LENGTH = 256
MAX_LABELS = 256  # of a sample
MAX_BUCKETS = 2_048  # of a histogram

FRAME_BYTES = 5  # Confluent's framing: a zero byte, then the schema's id
GUID_FRAME_BYTES = 17  # or a one, then its GUID
NO_SEQ = -(2**63)

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # as signed bytes, +1 and −1


class Reason(StrEnum):
    BAD_KEY = "bad_key"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    BAD_UTF8 = "bad_utf8"
    BAD_JSON = "bad_json"
    BAD_AVRO = "bad_avro"
    BAD_PROTOBUF = "bad_protobuf"
    BAD_LINE = "bad_line"
    BAD_SHAPE = "bad_shape"
    MISSING_VALUE = "missing_value"
    NOT_A_NUMBER = "not_a_number"
    NOT_FINITE = "not_finite"
    BAD_TS = "bad_ts"
    BAD_SEQ = "bad_seq"
    BAD_REGRESSORS = "bad_regressors"
    REGRESSORS_DIFFER = "regressors_differ"
    DUPLICATE = "duplicate"
    LATE = "late"
    TOO_MANY_SERIES = "too_many_series"
    UNFORESEEN = "unforeseen"


class Skip(StrEnum):
    """Why a sample is passed over, though nothing is wrong with it."""

    FILTERED = "filtered"
    NO_VALUE = "no_value"
    REPEATED = "repeated"


class RejectedError(Exception):
    """One record cannot be applied. The detail names the cause and the remedy."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail

    def of_element(self, position: int, count: int) -> "RejectedError":
        """Saying which element of an array is at fault, if there are several."""
        return (
            RejectedError(self.reason, f"Element {position + 1:,} of {count:,}: {self.detail}") if count > 1 else self
        )


def unforeseen(error: Exception) -> RejectedError:
    """Whatever else a record leads to must cost that record alone: it would do the same after every restart."""
    return RejectedError(Reason.UNFORESEEN, f"vetowatch failed on this record ({shown(error)}). Please report it.")


def series_name(key: bytes | None) -> str:
    remedy = "Send the series' name as UTF-8 text, or set series in [[inputs]]; `vetowatch peek` proposes how."
    if not key:
        raise RejectedError(Reason.BAD_KEY, f"The key is missing or empty. {remedy}")
    if len(key) > MAX_KEY_BYTES:
        raise RejectedError(Reason.BAD_KEY, f"The key has {len(key):,} bytes. Keep it to {MAX_KEY_BYTES:,}.")
    if b"\0" in key:
        raise RejectedError(Reason.BAD_KEY, f"The key holds a NUL byte. {remedy}")
    try:
        return key.decode()
    except UnicodeDecodeError:
        raise RejectedError(Reason.BAD_KEY, f"The key is not UTF-8. {remedy}") from None


def checked_size(value: bytes) -> bytes:
    if len(value) > MAX_RECORD_BYTES:
        detail = f"The value has {len(value):,} bytes. Split it into records of {MAX_RECORD_BYTES:,} at most."
        raise RejectedError(Reason.TOO_LARGE, detail)
    return value


def checked_labels(labels: dict[str, str], owner: str) -> dict[str, str]:
    if len(labels) > MAX_LABELS:
        raise RejectedError(Reason.TOO_LARGE, f"{owner} has {len(labels):,} labels. Use {MAX_LABELS} at most.")
    return labels


def checked_name(name: str, remedy: str = "Name it by fields that give") -> str:
    """One that a template has made, or a part of it."""
    if not name or _UNSTORABLE.search(name) or len(name.encode()) > MAX_KEY_BYTES:
        raise RejectedError(
            Reason.BAD_KEY,
            f"A series' name would have {shown(name)}. {remedy} 1 to {MAX_KEY_BYTES:,} bytes "
            "of Unicode text, and no NUL.",
        )
    return name


def check_regressors(names: Collection[str]) -> None:
    if len(names) > MAX_REGRESSORS:
        raise RejectedError(
            Reason.BAD_REGRESSORS, f"There are {len(names):,} regressors. Use {MAX_REGRESSORS} at most."
        )
    for name in names:
        if not 0 < len(name) <= MAX_NAME_LENGTH or _UNSTORABLE.search(name):
            detail = f"A regressor is named {shown(name)}. Use 1 to {MAX_NAME_LENGTH} Unicode characters, and no NUL."
            raise RejectedError(Reason.BAD_REGRESSORS, detail)


def too_deep(text: bytes) -> bool:
    if text.count(b"{") + text.count(b"[") <= MAX_DEPTH:
        return False
    marks = _ESCAPE.sub(b"", text).translate(_DEPTH_STEPS, _NOT_MARKS).replace(b'""', b"")
    outside_strings = b"".join(marks.split(b'"')[::2])
    rest = outside_strings
    for _ in range(MAX_DEPTH):  # each round takes away the innermost level, which is quicker than counting
        rest = rest.replace(b"\x01\xff", b"")
    return bool(rest) and max(accumulate(memoryview(outside_strings).cast("b"))) > MAX_DEPTH


def shown(value: object) -> str:
    """A user's value, fit to quote in a message: short, on one line, and free of control characters."""
    text = repr(value) if not isinstance(value, int) or abs(value) < 10**60 else "a huge number"
    return text if len(text) <= 120 else text[:117] + "..."
