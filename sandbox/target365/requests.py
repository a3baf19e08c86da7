"""Reading and checking what a client posts."""

import json
import re
from decimal import Decimal
from typing import Any, NoReturn

from flask import Response, abort, request

from sandbox.target365.access import MERCHANT_ID

Document = dict[str, Any]


def error(status: int, message: str) -> Response:
    return Response(json.dumps({"Message": message}), status, mimetype="application/json")


def refuse(message: str) -> NoReturn:
    abort(error(400, message))


def created(location: str) -> Response:
    return Response(status=201, headers={"Location": location})


def posted(*required: str) -> Document:
    try:
        body = json.loads(request.get_data(), parse_float=Decimal)
    except ValueError:
        refuse("The body is not JSON.")
    if not isinstance(body, dict):
        refuse("The body is not an object.")
    require_text(body, *required)
    if "recipient" in required and not re.fullmatch(r"\+[0-9]{8,15}", body["recipient"]):
        refuse("recipient must be an international number with a plus.")
    return body


def require_text(document: Document, *names: str) -> None:
    for name in names:
        if not isinstance(document.get(name), str) or not document[name]:
            refuse(f"{name} is required.")


def strex_price(terms: Document) -> int:
    """Checks the billing fields, and gives the price in øre."""
    require_text(terms, "merchantId", "serviceCode", "invoiceText")
    if terms["merchantId"] != MERCHANT_ID:
        refuse("merchantId is unknown.")
    if not re.fullmatch(r"[0-9]{5}", terms["serviceCode"]):
        refuse("serviceCode must be five digits.")
    price = terms.get("price")
    if isinstance(price, bool) or not isinstance(price, int | Decimal) or price <= 0 or (price * 100) % 1:
        refuse("price must be a positive number with at most two decimals.")
    return int(price * 100)
