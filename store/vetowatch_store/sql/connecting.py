"""From database.url to connections that cannot hang."""

import re
import time
from contextlib import suppress
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from psycopg.abc import PQGen

from vetowatch import ConfigError

Result = TypeVar("Result")

_DEFAULTS = {
    "application_name": "vetowatch",
    "connect_timeout": "5",
    # A peer that vanishes without closing its socket must not hang us for the kernel's quarter of an hour.
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
_FIXED: dict[str, Any] = {"prepare_threshold": None, "client_encoding": "utf8"}  # or SQL_ASCII text arrives as bytes
_HOST_LIST = re.compile(r"(?P<before>[\w+]+://(?:[^@]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<after>[/?][^@]*)?")
_HOST = re.compile(r"\[?(.*?)\]?(?::(\d+))?")


class SilenceError(psycopg.OperationalError):
    """The server said nothing for longer than the connection would wait."""


class _Connection(psycopg.Connection[Any]):
    """Keepalives miss a blocked query, and a proxy that answers them for a server that it no longer reaches."""

    patience: float | None = None

    def wait(self, gen: PQGen[Result], *arguments: Any, **options: Any) -> Result:
        try:
            return super().wait(_watched(gen, self.patience) if self.patience else gen, *arguments, **options)
        except SilenceError:
            with suppress(psycopg.Error):
                self.cancel_safe(timeout=2)  # or blocked queries would pile up until the server refuses everyone
            self.close()
            raise


def _watched(steps: PQGen[Result], patience: float) -> PQGen[Result]:
    """The driver resumes `steps` when the socket is ready, and also several times a second while it is not."""
    heard_at = time.monotonic()
    try:
        wanted = next(steps)
        while True:
            if ready := (yield wanted):
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > patience:
                raise SilenceError(f"no answer for {patience:g} s")
            wanted = steps.send(ready)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


def engine_for(text: str, patience: float | None) -> tuple[sa.Engine, str]:
    """And its address, fit to show. No message quotes the URL, which may hold a password."""
    try:
        url = _parse(text)
        engine = sa.create_engine(url, pool_size=8, pool_timeout=patience or 30)
    except (sa.exc.ArgumentError, ValueError):
        raise ConfigError(
            "database.url is not valid. Write postgresql://user:password@host:5432/database, "
            "with any @, / or : in the password percent-encoded."
        ) from None
    known = {option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()}
    for name in url.query.keys() - known - _FIXED.keys():
        remedy = "Set database.schema instead." if name in ("schema", "currentSchema") else "Remove it."
        raise ConfigError(f"database.url has the option {name!r}, which Postgres' client does not know. {remedy}")
    given = engine.dialect.create_connect_args(url)[1]
    hosts, ports = (str(given.get(key, usual)).split(",") for key, usual in (("host", "localhost"), ("port", "")))
    defaults: dict[str, Any] = _DEFAULTS | ({"target_session_attrs": "primary"} if len(hosts) > 1 else {})

    @sa.event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, arguments: Any, options: dict[str, Any]) -> _Connection:
        try:
            connection = _Connection.connect(*arguments, **(defaults | options | _FIXED))
        except psycopg.ProgrammingError as error:
            raise ConfigError(f"database.url is not valid ({str(error).strip()}). Correct that option.") from None
        connection.patience = patience
        return connection

    servers = ",".join(f"{host}:{ports[i % len(ports)] or 5432}" for i, host in enumerate(hosts))
    return engine, f"{servers}/{url.database}"


def _parse(text: str) -> sa.URL:
    if several := _HOST_LIST.fullmatch(text):  # libpq's list of hosts, which SQLAlchemy takes only as options
        hosts, ports = zip(*(_HOST.fullmatch(host).groups("") for host in several["hosts"].split(",")), strict=True)  # type: ignore[union-attr]
        url = sa.make_url(several["before"] + (several["after"] or ""))
        url = url.update_query_dict({"host": ",".join(hosts), "port": ",".join(ports)})
    else:
        url = sa.make_url(text)
    if url.get_backend_name() not in ("postgres", "postgresql") or "@" in f"{url.host}{url.database}":
        raise ValueError
    return url.set(drivername="postgresql+psycopg")
