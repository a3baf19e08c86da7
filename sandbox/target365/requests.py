"""Reading and checking what a client posts."""

import json
import re
from datetime import timedelta
from decimal import Decimal
from typing import NoReturn

from flask import Response, abort, request

from sandbox.subscribers import is_msisdn
from sandbox.target365.access import MERCHANT_ID
from sandbox.wire import Document, json_response

_OPTIONAL_FIELDS = {
    str: "sender messagePrefix messageSuffix oneTimePassword preAuthServiceId deliveryReportUrl sendTime "
    "subscriptionStartSms content smsText transactionId",
    int: "timeout timeToLive age",
    bool: "recurring smsConfirmation enabled",
    dict: "strex properties preAuthSettings",
    list: "tags aliases",
}


def error(status: int, message: str) -> Response:
    return json_response({"Message": message}, status)


def refuse(message: str) -> NoReturn:
    abort(error(400, message))


def created(location: str) -> Response:
    return Response(status=201, headers={"Location": location})


def posted(*required: str) -> Document:
    return checked(posted_json(), *required)


def posted_json() -> object:
    try:
        return json.loads(request.get_data(), parse_float=Decimal)
    except (ValueError, RecursionError):
        refuse("The body is not JSON.")


def checked(body: object, *required: str) -> Document:
    if not isinstance(body, dict):
        refuse("The body is not an object.")
    require_text(body, *required)
    if "recipient" in required and not is_msisdn(body["recipient"]):
        refuse("recipient must be an international number with a plus.")
    check_types(body)
    return body


def check_types(document: Document) -> None:
    """Of the optional fields that the simulator acts on. A null is as good as absent."""
    for kind, names in _OPTIONAL_FIELDS.items():
        for name in names.split():
            if document.get(name) is not None and type(document[name]) is not kind:
                refuse(f"{name} has the wrong type.")


def minutes(document: Document, name: str, default: int) -> timedelta:
    count = default if document.get(name) is None else document[name]
    if not 1 <= count <= 1440:
        refuse(f"{name} must be 1 to 1440 minutes.")
    return timedelta(minutes=count)


def require_merchant(merchant_id: object) -> None:
    if merchant_id != MERCHANT_ID:
        refuse("merchantId is unknown.")


def found(document: object) -> Response:
    return error(404, "Not found.") if document is None else json_response(document)


def require_text(document: Document, *names: str) -> None:
    for name in names:
        if not isinstance(document.get(name), str) or not document[name]:
            refuse(f"{name} is required.")


def strex_price(terms: Document, name: str = "price") -> int:
    """Checks the billing fields, and gives the price in øre."""
    require_text(terms, "merchantId", "serviceCode", "invoiceText")
    check_types(terms)
    require_merchant(terms["merchantId"])
    minutes(terms, "timeout", 5)
    if not re.fullmatch(r"[0-9]{5}", terms["serviceCode"]):
        refuse("serviceCode must be five digits.")
    price = terms.get(name)
    if isinstance(price, bool) or not isinstance(price, int | Decimal) or price <= 0 or (price * 100) % 1:
        refuse(f"{name} must be a positive number with at most two decimals.")
    return int(price * 100)
