"""Where notices go. A URL or a header may hold a secret, so messages give only the host."""

import base64
import http.client
import os
import re
import socket
import time
import urllib.error
import urllib.request
from contextlib import suppress
from email.utils import parsedate_to_datetime
from urllib.parse import unquote, urlsplit

import msgspec

from vetowatch import ConfigError
from vetowatch_store.errors import UnavailableError
from vetowatch_store.messages import message_id
from vetowatch_store.settings import NotifySettings, Settings
from vetowatch_store.sql.attention import JudgedMember
from vetowatch_worker.notify import requests

TIMEOUT = 10.0  # for a whole request


class Receiver:
    def __init__(self, settings: NotifySettings, url: str, name: str, group: str) -> None:
        self.settings, self.name, self.group = settings, name, group
        self.id = message_id(group, settings.kind, url, settings.match)
        self._headers = {"Content-Type": "application/json", "User-Agent": "vetowatch"}
        self._headers |= {header: self._expanded(value) for header, value in settings.headers.items()}
        url = self._expanded(url)
        try:
            parts = urlsplit(url)
            self._host = parts.netloc.rpartition("@")[2]
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or not re.fullmatch(r"[!-~]+", parts.geturl()):
            raise ConfigError(
                f"{name}: its url is not valid. Give http://host:port/path, with odd characters %-encoded."
            )
        if not all(re.fullmatch(r"[ -~]*", value) for value in self._headers.values()):
            raise ConfigError(f"{name}: a header has a line break or a character beyond ASCII. Remove it.")
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        if settings.kind == "alertmanager":
            parts = parts._replace(path=parts.path.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts")
        self._url = parts._replace(netloc=self._host).geturl()
        self.clock_offset = 0.0  # by which its clock is ahead of ours, going by the Date of its last answer

    def __str__(self) -> str:
        return f"The {self.settings.kind} at {self._host}"

    def fires(self, member: JudgedMember) -> bool:
        if self.settings.until == "settled":
            return member.state == "ongoing" and member.status != "silenced" and not member.is_over
        return member.is_firing

    def connect(self) -> None:
        """And send nothing. Behind a proxy that shows nothing, and is left out."""
        parts = urlsplit(self._url)
        if parts.scheme in urllib.request.getproxies() and not urllib.request.proxy_bypass(self._host):
            return
        try:
            socket.create_connection(
                (parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)), TIMEOUT
            ).close()
        except (OSError, UnicodeError) as error:
            raise self._failure(getattr(error, "strerror", None) or type(error).__name__) from None

    def post(self, body: object) -> None:
        try:
            answer = requests.post(self._url, msgspec.json.encode(body), self._headers, TIMEOUT)
        except urllib.error.HTTPError as error:
            error.close()
            raise self._failure(f"status {error.code}") from None
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            cause = getattr(error, "reason", error)
            raise self._failure(getattr(cause, "strerror", None) or type(cause).__name__) from None
        with suppress(ValueError, OverflowError):
            self.clock_offset = parsedate_to_datetime(answer.get("Date", "")).timestamp() - time.time()

    def _failure(self, cause: str) -> UnavailableError:
        return UnavailableError(
            f"{self} does not take notices ({cause}). They are kept for it. Check that it runs, and [[notify]]."
        )

    def _expanded(self, text: str) -> str:
        try:
            return re.sub(r"\$\{(\w+)\}", lambda found: os.environ[found[1]], text)
        except KeyError as error:
            raise ConfigError(f"{self.name} needs the environment variable {error.args[0]}. Set it.") from None


def receivers(settings: Settings) -> list[Receiver]:
    """One for each URL, so that a replica that is down delays no other."""
    found: dict[str, Receiver] = {}
    for number, own in enumerate(settings.notify, 1):
        urls = [own.url] if isinstance(own.url, str) else own.url
        for replica, url in enumerate(urls, 1):
            name = f"notify {number}" + f".{replica}" * (len(urls) > 1)
            receiver = Receiver(own, url, name, settings.kafka.group)
            if found.setdefault(receiver.id, receiver) is not receiver:
                raise ConfigError(f"{name} repeats the url and match of {found[receiver.id].name}. Remove one.")
    return list(found.values())
