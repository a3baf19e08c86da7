"""One-time passwords: how many a number may be sent. The code itself is never stored."""

import math
from datetime import timedelta

from pydantic import Field, SecretStr, field_validator

from billing.errors import RateLimited
from billing.facts import Method
from billing.inputs import Input
from billing.payments.tables import CHARGED, Payment
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_WINDOW = timedelta(hours=1)


class Confirmation(Input):
    code: SecretStr = Field(strict=False, examples=["1234"])

    @field_validator("code")
    @classmethod
    def _as_people_type_it(cls, typed: SecretStr) -> SecretStr:
        code = "".join(typed.get_secret_value().split())
        if not (code.isascii() and code.isalnum() and len(code) <= 20):
            raise ValueError("must be the letters or digits from the SMS")
        return SecretStr(code)


def check_code_limit(runtime: Runtime, tx: Transaction, payment: Payment) -> None:
    """Codes from every merchant count, since it is one phone. Those that led to a payment do not."""
    tx.lock(f"codes:{payment.msisdn}")
    now, limit = runtime.clock.now(), runtime.merchant(payment.merchant).max_codes_per_hour
    recent = tx.all(Payment, Payment.c.msisdn == payment.msisdn, Payment.c.created_at > now - _WINDOW)
    unused = sorted(
        row.created_at for row in recent if row.method == Method.OTP and row.status not in CHARGED
    )
    if len(unused) >= limit:
        wait = math.ceil((unused[-limit] + _WINDOW - now).total_seconds())
        raise RateLimited(
            f"this number has been sent {len(unused)} unused codes in the last hour; "
            "use one of them, or try again later",
            wait,
        )
