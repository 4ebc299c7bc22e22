"""One HTTP POST, with a limit on the whole of it. A socket's own timeout starts again with each byte that arrives."""

import http.client
import socket
import threading
import urllib.request
from contextlib import suppress
from email.message import Message
from typing import Any

_LOOK_AGAIN_SECONDS = 0.1  # for a connection that was still being made when the time ran out


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, which looks delivered, and take the headers to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class _Cuttable(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    connection: http.client.HTTPConnection | None = None
    is_cut = False

    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> Any:
        def connect(*arguments: Any, **more: Any) -> Any:
            self.connection = http_class(*arguments, **more)
            return self.connection

        return super().do_open(connect, req, **options)

    def cut_after(self, seconds: float, done: threading.Event) -> None:
        while not done.wait(_LOOK_AGAIN_SECONDS if self.is_cut else seconds):
            self.is_cut = True
            if own := self.connection and self.connection.sock:
                with suppress(OSError):
                    socket.socket.shutdown(own, socket.SHUT_RDWR)  # beneath TLS, which the other thread is using


def post(url: str, body: bytes, headers: dict[str, str], seconds: float) -> Message:
    """Returns the answer's headers. Raises as urllib does, or TimeoutError."""
    handler, done = _Cuttable(), threading.Event()
    opener = urllib.request.build_opener(_NoRedirects, handler)
    threading.Thread(target=handler.cut_after, args=(seconds, done), daemon=True).start()
    try:
        with opener.open(urllib.request.Request(url, body, headers), timeout=seconds) as answer:
            found: Message = answer.headers
    except (OSError, http.client.HTTPException):
        if not handler.is_cut:
            raise
    finally:
        done.set()
    if handler.is_cut:  # headers that were cut short would pass for whole ones
        raise TimeoutError
    return found
