"""The HTTP API. `<` marks what a route takes, and `>` what it gives."""

import inspect
from typing import NoReturn

import msgspec
from starlette.responses import Response
from starlette.routing import WebSocketRoute

from roost_hub.api.a2a import wire
from roost_hub.api.routes import ENDPOINTS
from roost_hub.app import build_app
from roost_hub.core.settings import Settings
from tests.release.surface.shapes import describe, members, type_name

# One route carries these, so its declaration does not show them.
_A2A = {
    "< SendMessage": wire.SendParams,
    "< GetTask": wire.TaskParams,
    "< ListTasks": wire.ListParams,
    "> task": wire.Task,
    "> ListTasks": wire.TaskPage,
    "> statusUpdate": wire.StatusUpdate,
    "> artifactUpdate": wire.ArtifactUpdate,
}


def lines():
    for endpoint in ENDPOINTS:
        yield from _endpoint(endpoint)
    # From the app, which other ASGI servers depend on: `roost serve` takes sockets before it.
    for route in build_app(Settings(), run_hub=None).routes:
        if isinstance(route, WebSocketRoute):
            yield f"WebSocket {route.path}"
    for name, shape in _A2A.items():
        yield from describe(f"A2A {name}", shape, is_input=name.startswith("<"))


def _endpoint(endpoint):
    route, refusal = f"{endpoint.method} {endpoint.path.replace(':path}', '}')}", endpoint.errors
    fields = sorted(each.encode_name for each in msgspec.structs.fields(refusal.shape))
    refused = f"refusal({','.join(fields)})"
    inputs = {place: shape for place, shape in endpoint.types.items() if place in ("query", "body")}
    needed = " ".join(place for place in sorted(inputs) if _has_required_fields(inputs[place]))
    given = f" with {needed}" if needed else ""
    yield f"{route}{given} for {endpoint.access.name}: {endpoint.status} or {refused}"
    yield from describe(refused, refusal.shape, is_input=False)
    yield from (f"{route} < header {name}" for name in endpoint.headers)
    if endpoint.raw_body:
        yield f"{route} < body {endpoint.raw_body}"
    for place, shape in inputs.items():
        yield from describe(f"{route} < {place}", shape, is_input=True)
    for answer in members(endpoint.types["return"]):
        if inspect.isclass(answer) and issubclass(answer, Response):
            yield f"{route} > {answer.media_type or 'no content'}"
        elif answer is not NoReturn:
            yield f"{route} > {type_name(msgspec.inspect.type_info(answer))}"
            yield from describe(f"{route} >", answer, is_input=False)


def _has_required_fields(shape):
    return any(field.required for field in getattr(msgspec.inspect.type_info(shape), "fields", ()))
