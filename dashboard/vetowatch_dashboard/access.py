"""Who may see the dashboard, and who may act."""

import hmac
import ipaddress
from collections.abc import Sequence
from urllib.parse import urlsplit

from flask import Flask, Response, g, request

from vetowatch import ConfigError, VetowatchError
from vetowatch_store.settings import DashboardSettings


class ReadOnlyError(VetowatchError):
    """An action was asked of a read-only dashboard."""


def guard(server: Flask, settings: DashboardSettings, script_hashes: Sequence[str]) -> None:
    needs_login = bool(settings.password or settings.user_header)
    if not (needs_login or settings.allow_anonymous or _is_loopback(settings.host)):
        raise ConfigError(
            f"Anyone who can reach {settings.host} could see and act on your series. Set dashboard.password or "
            "dashboard.user_header, or waive the login with --allow-anonymous."
        )
    try:
        proxies = [ipaddress.ip_network(address, strict=False) for address in settings.trusted_proxies]
    except ValueError as error:
        raise ConfigError(f"dashboard.trusted_proxies: {error}. Give addresses or ranges such as 10.0.0.0/8.") from None

    def identify() -> str | None:
        named = settings.user_header and request.headers.get(settings.user_header)
        if named and any(ipaddress.ip_address(request.remote_addr or "::") in proxy for proxy in proxies):
            return named.encode("latin-1").decode(errors="replace")  # WSGI hands headers over as Latin-1
        login = request.authorization
        if (
            settings.password
            and login
            and hmac.compare_digest((login.password or "").encode(), settings.password.encode())
        ):
            return login.username or "operator"
        return None if needs_login else f"anonymous at {request.remote_addr}"

    def admit() -> Response | None:
        if request.path == "/healthz":
            return Response("alive\n", mimetype="text/plain")
        # With no login, loopback is the only protection, and another site can point its own name at it.
        if not (needs_login or settings.allow_anonymous or _is_loopback(urlsplit(f"//{request.host}").hostname)):
            return _refusal(403, "Open this dashboard as localhost or 127.0.0.1, or give it a login.")
        if request.method not in ("GET", "HEAD") and not _from_our_own_page():
            return _refusal(403, "Only the dashboard's own pages, and programs that send application/json, may act.")
        g.who = identify()
        if g.who is None and settings.password:
            return _refusal(
                401,
                "Log in with your name and the dashboard's password.",
                'Basic realm="vetowatch", charset="UTF-8"',
            )
        return _refusal(403, "Come through the proxy that logs you in.") if g.who is None else None

    def harden(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = (
            f"default-src 'self'; script-src 'self' {' '.join(script_hashes)}; style-src 'self' 'unsafe-inline'; "
            "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'"
        )
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        return response

    server.before_request_funcs.setdefault(None, []).insert(0, admit)  # ahead of Dash's own
    server.after_request(harden)


def actor(settings: DashboardSettings) -> str:
    """The name to record an action under. Every action gets it here, so none escapes the read-only mode."""
    if settings.read_only:
        raise ReadOnlyError("This dashboard is read-only. Use the command line, or one that is not.")
    return str(g.who)


def _from_our_own_page() -> bool:
    if not (request.is_json or request.method == "DELETE"):  # another site would need a preflight, never granted
        return False
    if site := request.headers.get("Sec-Fetch-Site"):
        return site == "same-origin"
    origin = request.headers.get("Origin")
    return origin is None or urlsplit(origin).netloc in (
        request.host,
        request.headers.get("X-Forwarded-Host"),
    )


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _refusal(status: int, text: str, challenge: str | None = None) -> Response:
    return Response(f"{text}\n", status, {"WWW-Authenticate": challenge} if challenge else None, mimetype="text/plain")
