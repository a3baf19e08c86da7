"""What a client can ask about its own account: its merchant and the keys."""

from flask import Blueprint, Response

from sandbox.target365.access import MERCHANT_ID, SHORT_NUMBER, Access
from sandbox.target365.requests import found
from sandbox.wire import json_response

_MERCHANT = {"merchantId": MERCHANT_ID, "shortNumberIds": [f"NO-{SHORT_NUMBER}"]}


class Account:
    def __init__(self, access: Access) -> None:
        self._access = access

    def add_routes(self, api: Blueprint) -> None:
        api.get("/strex/merchants")(self.list_merchants)
        api.get("/strex/merchants/<merchant_id>")(self.get_merchant)
        api.get("/server/public-keys/<name>")(self.get_server_key)
        api.get("/client/public-keys")(self.list_client_keys)
        api.get("/client/public-keys/<name>")(self.get_client_key)

    def ping(self) -> Response:
        """The one route that needs no key."""
        return json_response("pong")

    def list_merchants(self) -> Response:
        return json_response([_MERCHANT])

    def get_merchant(self, merchant_id: str) -> Response:
        return found(_MERCHANT if merchant_id == MERCHANT_ID else None)

    def get_server_key(self, name: str) -> Response:
        return found(self._access.server_key_document() if name == self._access.server_key_name else None)

    def list_client_keys(self) -> Response:
        return json_response(list(self._access.client_key_documents().values()))

    def get_client_key(self, name: str) -> Response:
        return found(self._access.client_key_documents().get(name))
