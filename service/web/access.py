"""Who may use a route or a console page. What is not given is refused."""

from collections.abc import Iterable
from enum import Flag, auto

from flask import request

from billing.errors import InvalidInput
from billing.keys.tables import ApiKey, Role
from billing.payments.tables import Payment
from billing.sentences import Term, either, say
from billing.spelling import one_of
from billing.store.rows import Row
from reports.decisions import SUBJECTS
from service.web.context import caller, own_row, runtime


class Audience(Flag):
    """An auditor is never named: it may read wherever finance may."""

    MERCHANT = auto()
    FINANCE = auto()
    """Only with a key for all merchants."""
    FINANCE_OF_ONE = auto()
    """Give this, or SUPPORT, only to a view that keeps to the caller's merchant."""
    SUPPORT = auto()
    TOTALS = auto()
    """Give this only to a view that keeps to the caller's merchant, and shows nothing but sums."""


MERCHANT, FINANCE, SUPPORT = Audience.MERCHANT, Audience.FINANCE, Audience.SUPPORT
TOTALS = Audience.TOTALS
ANY_FINANCE = FINANCE | Audience.FINANCE_OF_ONE
ANY_KEY = MERCHANT | ANY_FINANCE

_OBJECTS: dict[str, type[Row]] = {f"{name}_id": model for name, model in SUBJECTS.items()}
_OBJECTS["payment_id"] = Payment
del _OBJECTS["hold_id"]  # one on all merchants is seen by each


def roles_of(who: Audience, method: str) -> list[Role]:
    named = {Role.MERCHANT: MERCHANT in who, Role.FINANCE: FINANCE in who, Role.SUPPORT: SUPPORT in who}
    named[Role.AUDITOR] = FINANCE in who and method in ("GET", "HEAD")
    named[Role.TOTALS] = TOTALS in who
    return [role for role, may in named.items() if may]


def why_not(who: Audience, key: ApiKey, method: str) -> str | None:
    """None lets the key in."""
    roles = roles_of(who, method)
    if key.role not in roles:
        return say(
            "this needs the role {roles}, and yours is {code}; ask someone who has it",
            roles=either(map(Term, roles)),
            code=Term(key.role),
        )
    if key.merchant and key.role in (Role.FINANCE, Role.AUDITOR) and Audience.FINANCE_OF_ONE not in who:
        return say(
            "this covers every merchant, and you see only {merchant}; ask someone who sees them all",
            merchant=key.merchant,
        )
    return None


def keep_to_own_merchant(accounts: Iterable[str]) -> None:
    """Checks the objects in the path and the `accounts` acted on, so that no view for staff has to."""
    own = caller().merchant
    if own is None or caller().role == Role.MERCHANT:
        return
    for name, object_id in (request.view_args or {}).items():
        if name in _OBJECTS:
            own_row(_OBJECTS[name], object_id)
    known = runtime().settings.accounts_of(own)
    for account in accounts:
        if account not in known:
            raise InvalidInput("gateway", one_of(account, known))
