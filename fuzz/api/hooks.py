"""Loaded by schemathesis. Steers most generated requests past 401 and 404, and counts them."""

import contextlib
import json
import os
import random
from pathlib import Path
from typing import Any

import httpx
import schemathesis
from requests import PreparedRequest

from fuzz.api import bodies, credentials
from fuzz.api.world import World
from fuzz.parsers.mutation import with_another_value
from roost_hub.api.routes import ENDPOINTS

_ENDPOINTS = {f"{each.method} {each.path.replace(':path}', '}')}": each for each in ENDPOINTS}
_USING_UP = ("POST /api/disconnect", "GET /api/connect/{ticket}", "POST /api/auth/device/token")
_MAX_POLL = 0.1


class _Steering:
    def __init__(self) -> None:
        self._hub = httpx.Client(base_url=os.environ["ROOST_URL"], trust_env=False, timeout=30)
        self._world = World(self._hub, os.environ["PLATFORM_SECRET"])
        self._invalidated_by: str | None = None
        self._chance = random.Random()
        self._tally = Path("answers").open("a", buffering=1)  # noqa: SIM115 - for the whole run

    def steer(self, case: Any, options: dict[str, Any]) -> None:
        label = case.operation.label
        if self._invalidated_by not in (None, label):
            self._world.close()
            self._world, self._invalidated_by = World(self._hub, self._world.platform_secret), None
        self._use_real_ids(case)
        if "wait" in (case.query or ()):
            # Keep long polls short, so that they are not reported as hangs.
            with contextlib.suppress(TypeError, ValueError):
                case.query["wait"] = min(float(case.query["wait"]), _MAX_POLL)
        headers = {}
        if label == "POST /api/agents/{agent_id}/attachments":
            request_id, headers["X-Upload-Token"] = self._world.open_call()
            case.query = {"request_id": request_id}

        def finish(request: PreparedRequest) -> PreparedRequest:
            if self._chance.random() < 0.6:
                self._use_valid_body(request, label)
            request.headers.update(headers)
            endpoint = _ENDPOINTS[label]
            request.headers.update(
                credentials.headers_for(request, endpoint, self._world, self._chance)
            )
            return request

        options["auth"] = finish

    def note(self, case: Any, status: int) -> None:
        label = case.operation.label
        print(status, label, file=self._tally)
        if status < 300 and (label.startswith(("DELETE", "PUT", "PATCH")) or label in _USING_UP):
            self._invalidated_by = label

    def _use_real_ids(self, case: Any) -> None:
        ids = dict(self._world.ids)
        if case.operation.path.startswith("/api/v1/"):
            ids["agent_id"] = self._world.board_member
        named = {
            "name": "trustbook" if case.operation.path.startswith("/skill/") else self._world.name
        }
        for fields, known in (
            (case.path_parameters, ids | named),
            (case.query, ids),
            (case.body, ids),
        ):
            if isinstance(fields, dict):
                for name in fields.keys() & known.keys():
                    # Reusing an existing call's id in a body would mostly give 409.
                    is_new = fields is case.body and name == "request_id"
                    if self._chance.random() < (0.2 if is_new else 0.85):
                        fields[name] = known[name]

    def _use_valid_body(self, request: PreparedRequest, label: str) -> None:
        if label == "POST /api/skills/publish":
            form = self._world.skill_form(self._chance.randrange(1000))
            form["metadata"] = None, self._perhaps_changed(form["metadata"][1].encode())
            request.headers.pop("Content-Type", None)
            request.prepare_body(None, form)
        elif (body := bodies.valid_body(label, self._world, self._chance)) is not None:
            request.prepare_body(self._perhaps_changed(json.dumps(body).encode()), None)

    def _perhaps_changed(self, data: bytes) -> bytes:
        return (self._chance.random() < 0.7 and with_another_value(data, self._chance)) or data


_STEERING = _Steering()


def before_call(context: Any, case: Any, kwargs: dict[str, Any]) -> None:
    _STEERING.steer(case, kwargs)


def after_call(context: Any, case: Any, response: Any) -> None:
    _STEERING.note(case, response.status_code)


schemathesis.hook(before_call)
schemathesis.hook(after_call)
