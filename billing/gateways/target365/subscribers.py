"""What Target365 knows about a number. Each function raises CallFailed without a usable answer."""

from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

from billing.gateways.http import GARBLED, CallFailed
from billing.gateways.parsing import Fields
from billing.gateways.target365.client import Client
from billing.gateways.wire import SubscriberStatus, UnreadableCallback

_REGISTRATIONS = {
    "unregistered": "unregistered",
    "partial": "partial",
    "full": "full",
    "fullviabankid": "full_bank_id",
    "barred": "barred",
}
_ADDRESS_TEXTS = {
    "first_name": "firstName",
    "last_name": "lastName",
    "street_name": "streetName",
    "street_number": "streetNumber",
    "street_letter": "streetLetter",
    "postal_code": "zipCode",
    "city": "city",
    "gender": "gender",
}


def fetch_status(client: Client, merchant_id: str, msisdn: str) -> SubscriberStatus:
    query = {"recipient": msisdn, "merchantId": merchant_id}
    validity = client.fetch("strex/validity", query=query)
    registration = _REGISTRATIONS.get(str(validity).lower(), "unknown")
    if validity is None or registration == "unregistered":
        return SubscriberStatus(registration)
    try:
        limits = Fields(client.fetch("strex/userinfo-v3", query=query) or {})
        if limits.text("result") not in (None, "0"):
            return SubscriberStatus(registration)
        amounts = [limits.integer(name) for name in ("limit_trans", "remainder_month", "remainder_year")]
    except UnreadableCallback:
        raise CallFailed(GARBLED) from None
    return SubscriberStatus(registration, *(None if amount == -1 else amount for amount in amounts))


def fetch_address(client: Client, msisdn: str, today: date) -> dict[str, Any] | None:
    document = client.fetch("lookup", query={"msisdn": msisdn})
    if document is None:
        return None
    try:
        fields = Fields(document)
        texts = {ours: fields.text(theirs) for ours, theirs in _ADDRESS_TEXTS.items()}
        age = fields.integer("age")
        return texts | {"age": age, "date_of_birth": _day_of_birth(fields.text("dateOfBirth"), age, today)}
    except UnreadableCallback:
        raise CallFailed(GARBLED) from None


def _day_of_birth(written: str | None, age: int | None, today: date) -> str | None:
    """The guide and the .NET SDK differ on whether the day or the month comes first. None if unsure."""
    readings = set()
    for layout in ("%Y-%m-%d", "%Y-%d-%m"):
        with suppress(ValueError):
            readings.add(datetime.strptime((written or "")[:10], layout).replace(tzinfo=UTC).date())
    if len(readings) > 1:
        readings = {born for born in readings if _age(born, today) == age}
    return str(readings.pop()) if len(readings) == 1 else None


def _age(born: date, today: date) -> int:
    return today.year - born.year - ((today.month, today.day) < (born.month, born.day))
