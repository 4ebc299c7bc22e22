"""A TCP proxy on the loopback address, whose connections can be cut in the ways that networks cut them."""

import socket
import threading
from contextlib import contextmanager, suppress

CUTS = (
    "closed",  # both ends are told
    "silent",  # nothing passes, and neither end is told
    "one-way",  # requests arrive, and their answers do not
)


class Proxy:
    def __init__(self, port, target):
        self._listener, self._target = socket.create_server(("127.0.0.1", port)), target
        self.address = f"127.0.0.1:{port}"
        self._cut, self._sockets, self._mended = None, set(), threading.Event()
        self._mended.set()
        threading.Thread(target=self._accept, daemon=True).start()

    @contextmanager
    def cut(self, how):
        """A connection that loses data in the cut stays dead afterwards, as it does behind a NAT that forgot it."""
        assert how in CUTS
        self._cut = how
        self._mended.clear()
        if how == "closed":
            _shut(*self._sockets)
        try:
            yield
        finally:
            self._cut = None
            self._mended.set()

    def close(self):
        _shut(self._listener, *self._sockets)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client):
        with suppress(OSError), client, socket.create_connection(self._target) as server:
            self._sockets.update((client, server))
            if self._cut != "closed":
                answers = threading.Thread(target=self._pump, args=[server, client, CUTS], daemon=True)
                answers.start()
                self._pump(client, server, ["silent"])
                answers.join()
            self._sockets.difference_update((client, server))

    def _pump(self, source, sink, cuts):
        is_dead = False
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65_536):
                if not (is_dead := is_dead or self._cut in cuts):
                    sink.sendall(data)
        if self._cut in cuts and self._cut != "closed":
            self._mended.wait()
        _shut(source, sink)


def _shut(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
