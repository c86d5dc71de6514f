"""The route for the OpenAPI document."""

from roost_hub.web.access import Access
from roost_hub.web.api import Api
from roost_hub.web.openapi import OpenApi, Schema
from roost_hub.web.responses import RELAY_ERRORS

api = Api(RELAY_ERRORS, "Operations")


@api.route("GET", "/openapi.json", Access.OPEN)
async def openapi(description: OpenApi) -> Schema:
    """This API, described in OpenAPI 3.1."""
    return description.document
