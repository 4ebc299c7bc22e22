"""The API's routes, its errors and its OpenAPI description."""

import re
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any, get_type_hints

import msgspec
from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from vetowatch import VetowatchError
from vetowatch_dashboard.access import ReadOnlyError
from vetowatch_dashboard.api import handlers, tuning
from vetowatch_dashboard.api.shapes import Failure
from vetowatch_dashboard.context import Context
from vetowatch_store.errors import NotFoundError, SchemaError, UnavailableError

_BASE = "/api/v1"
_ROUTES: dict[tuple[str, str], Callable[..., Any]] = {
    ("GET", "/series"): handlers.list_series,
    ("GET", "/points"): handlers.list_points,
    ("GET", "/alarms"): handlers.list_alarms,
    ("GET", "/alarms/<string:id>"): handlers.get_alarm,
    ("GET", "/episodes"): handlers.list_episodes,
    ("GET", "/episodes/<int:id>"): handlers.get_episode,
    ("GET", "/episodes/<int:id>/members"): handlers.list_members,
    ("GET", "/episodes/<int:id>/actions"): handlers.list_actions,
    ("GET", "/silences"): handlers.list_silences,
    ("POST", "/silences"): handlers.silence,
    ("DELETE", "/silences/<int:id>"): handlers.end_silence,
    ("POST", "/acknowledgements"): handlers.acknowledge,
    ("POST", "/resets"): handlers.reset,
    ("POST", "/retirements"): handlers.retire,
    ("GET", "/marks"): handlers.list_marks,
    ("POST", "/marks"): handlers.mark,
    ("DELETE", "/marks/<int:id>"): handlers.delete_mark,
    ("POST", "/replays"): tuning.replay,
    ("GET", "/suggestions"): tuning.suggest,
    ("GET", "/overrides"): tuning.list_overrides,
    ("POST", "/overrides"): tuning.override,
    ("DELETE", "/overrides/<int:id>"): tuning.undo_override,
    ("GET", "/pauses"): tuning.list_pauses,
    ("POST", "/pauses"): tuning.pause,
    ("DELETE", "/pauses/<int:id>"): tuning.end_pause,
    ("GET", "/settings"): tuning.list_settings,
    ("GET", "/noisiest"): tuning.list_noisiest,
}
_STATUSES = {ReadOnlyError: 403, NotFoundError: 404, UnavailableError: 503, SchemaError: 503, VetowatchError: 400}


def serve_api(server: Flask, context: Context) -> None:
    for (method, path), handler in _ROUTES.items():
        view = partial(_answer, context, handler, get_type_hints(handler)["given"])
        server.add_url_rule(_BASE + path, f"api {handler.__name__}", view, methods=[method])
    server.add_url_rule(f"{_BASE}/openapi.json", "api description", lambda: _json(description(context)))

    @server.errorhandler(HTTPException)
    def in_json(error: HTTPException) -> Any:
        return _json(Failure(str(error.description)), error.code or 500) if request.path.startswith("/api/") else error


def _answer(context: Context, handler: Callable[..., Any], shape: type, **path: Any) -> Response:
    try:
        if request.method == "POST":
            given: Any = msgspec.json.decode(request.get_data(), type=shape)
        else:
            given = msgspec.convert(request.args.to_dict(), shape, strict=False)
    except (msgspec.MsgspecError, UnicodeError) as error:
        return _json(Failure(f"{error}. See {_BASE}/openapi.json."), 400)
    try:
        return _json(handler(context, given, **path))
    except VetowatchError as error:
        return _json(Failure(str(error)), next(code for kind, code in _STATUSES.items() if isinstance(error, kind)))


def _json(value: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, mimetype="application/json")


def description(context: Context) -> dict[str, Any]:
    hints = {handler: get_type_hints(handler) for handler in _ROUTES.values()}
    types = list(dict.fromkeys([Failure, *(own[name] for own in hints.values() for name in ("given", "return"))]))
    references, schemas = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    content = {kind: {"application/json": {"schema": own}} for kind, own in zip(types, references, strict=True)}
    paths: dict[str, dict[str, Any]] = {}
    for (method, path), handler in _ROUTES.items():
        own, kind = hints[handler], "integer" if "<int:" in path else "string"
        operation: dict[str, Any] = {
            "operationId": handler.__name__,
            "summary": handler.__doc__,
            "parameters": [{"name": "id", "in": "path", "required": True, "schema": {"type": kind}}] * ("id" in own),
            "responses": {
                "200": {"description": "Done.", "content": content[own["return"]]},
                "default": {"description": "The cause and the remedy.", "content": content[Failure]},
            },
        }
        if method == "POST":
            operation["requestBody"] = {"required": True, "content": content[own["given"]]}
        else:
            query = schemas[own["given"].__name__]
            operation["parameters"] += [
                {"name": name, "in": "query", "schema": schema, "required": name in query["required"]}
                for name, schema in query["properties"].items()
            ]
        paths.setdefault(_BASE + re.sub(r"<\w+:id>", "{id}", path), {})[method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "vetowatch", "version": version("vetowatch")},
        "servers": [{"url": context.settings.dashboard.prefix.rstrip("/") or "/"}],
        "security": [{"password": []}, {}],
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": {"password": {"type": "http", "scheme": "basic"}}},
    }
