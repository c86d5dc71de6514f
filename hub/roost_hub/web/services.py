"""How a route gets the services that it needs: it names their types in its parameters."""

from typing import Any, TypeVar

from starlette.types import Scope

T = TypeVar("T")


class Services:
    """One instance of each type."""

    def __init__(self, *services: object) -> None:
        self._by_type: dict[type, Any] = {type(each): each for each in services}

    def add(self, service: T) -> T:
        self._by_type[type(service)] = service
        return service

    def __getitem__(self, kind: type[T]) -> T:
        service: T = self._by_type[kind]
        return service


def services_of(scope: Scope) -> Services:
    services: Services = scope["state"]["services"]
    return services
