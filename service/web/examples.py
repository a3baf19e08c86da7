"""The bodies that `/docs` offers. Left to itself, it would fill in every field, and be refused."""

from datetime import date, timedelta
from typing import Any

from service.web.schemas import Model

_NUMBER = "+4798079008"
_PRODUCT = {"amount": 4900, "description": "Nettavisen", "product_category": 17}


def example_of(operation_id: str, body: Model, today: date) -> dict[str, Any]:
    """Someone will try one on a real service, so a charge asks the subscriber, and the rest do little."""
    note = {"note": "Why it is done"} if "note" in body.model_fields else {}
    later = (today + timedelta(days=62)).replace(day=1)
    fields: dict[str, dict[str, Any]] = {
        "answer_payout_question": {"is_new": False},
        "change_message": {"text": "Hei igjen!"},
        "complete_reversal": {"reference": "BANK-1001"},
        "confirm_payment": {"code": "1234"},
        "create_hold": {"msisdn": "+4799000001"},
        "create_keyword": _PRODUCT | {"word": "AVIS", "reply": "Takk for kjøpet!"},
        "create_message": {"msisdn": _NUMBER, "text": "Hei!"},
        "create_payment": _PRODUCT | {"method": "direct", "msisdn": _NUMBER, "sms_confirmation": True},
        "create_plan_price": {"amount": 5900, "starts_on": str(later), "dry_run": True},
        "create_subscription": _PRODUCT | {"msisdn": _NUMBER, "interval": "monthly", "consent": "sms"},
        "put_one_click_config": _PRODUCT | {"return_url": "https://shop.example/thanks"},
        "put_plan": _PRODUCT | {"interval": "monthly"},
        "record_adjustment": {"kind": "write_off", "gateway": "strex", "amount": 100, "dry_run": True},
        "record_payout": {"gateway": "strex", "day": str(today), "amount": 4900, "reference": "BANK-1002"},
        "reverse_in_bulk": {"filter": {"msisdn": _NUMBER}, "dry_run": True},
        "tie_payout": {"statement_ids": []},
        "update_keyword": {"reply": "Tusen takk!"},
        "update_subscription": {"reference": "member-1001"},
    }
    return fields.get(operation_id, {}) | note
