"""Made-up payments and reports."""

import itertools
import json
import random
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime

from benchmarks import load
from benchmarks.sites import ACCOUNT
from billing.facts import Method
from billing.payments.intents import queued_payment
from billing.payments.tables import Payment
from billing.runtime import Runtime

START = datetime(2026, 11, 1, 1, tzinfo=UTC)
OPERATORS = ("no.telenor", "no.telia", "no.ice")
SALE = {"merchant": "acme", "gateway": ACCOUNT, "currency": "NOK", "description": "Dagspass"}
_SERVICE_CODES = ("14002", "05003", "02001")


def number(chance: random.Random) -> str:
    return f"+479{chance.randrange(10**6, 8 * 10**6)}"


def premium_sms(runtime: Runtime, chance: random.Random) -> Payment:
    return queued_payment(
        runtime.new_id(),
        runtime.clock.now(),
        method=Method.PREMIUM_SMS,
        msisdn=number(chance),
        text="Takk for kjøpet!",
        amount=chance.randrange(1, 500) * 100,
        service_code=chance.choice(_SERVICE_CODES),
        business_model="STREX-PAYMENT",
        **SALE,
    )


def delivery_report(payment_id: str, amount: int, operator: str, at: datetime) -> bytes:
    """Target365's, for a message that was billed and delivered."""
    report = {
        "transactionId": payment_id,
        "price": amount // 100,
        "sender": "2002",
        "recipient": "+4798079008",
        "operatorId": operator,
        "statusCode": "Ok",
        "detailedStatusCode": "Delivered",
        "delivered": True,
        "billed": True,
        "smscTransactionId": payment_id[-12:],
        "smscMessageParts": 1,
        "lastModified": at.isoformat(),
    }
    return json.dumps(report).encode()


def reports(path: str) -> Iterator[bytes]:
    """Requests that bring the same report, without end."""
    return itertools.repeat(load.post(path, delivery_report(str(uuid.uuid4()), 4900, OPERATORS[0], START)))
