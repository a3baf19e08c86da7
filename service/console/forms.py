"""Reading what was typed or chosen, and answering a form."""

from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from functools import wraps
from typing import Any, TypeVar

from flask import Response, g, request, url_for
from pydantic import TypeAdapter, ValidationError

from billing.errors import Conflict, InvalidInput, RateLimited
from billing.inputs import Note
from billing.msisdn import normalize_msisdn
from billing.spelling import explain
from billing.tabular.amounts import AmountParser, currency_fits
from billing.tabular.columns import Ambiguous
from billing.tabular.errors import BadCell
from service.console.cookie import visit
from service.console.wording import sentence_of
from service.web.problems import status_of

View = Callable[..., Response]
E = TypeVar("E", bound=StrEnum)


def form_of(page: View) -> Callable[[View], View]:
    """A refusal shows the form's page again, with the reason and with what was typed."""

    def decorate(act: View) -> View:
        @wraps(act)
        def answer(**arguments: Any) -> Response:
            try:
                return act(**arguments)
            except (InvalidInput, Conflict, RateLimited) as error:
                g.refusal = sentence_of(error)
                response = page(**arguments)
                response.status_code = status_of(error)
                if isinstance(error, RateLimited):
                    response.headers["Retry-After"] = str(error.retry_after_seconds)
                return response

        return answer

    return decorate


def go_to(endpoint: str, notice: str = "", **arguments: Any) -> Response:
    if notice:
        visit().notice = notice
    return Response(status=303, headers={"Location": url_for(endpoint, **arguments)})


def typed(name: str) -> str:
    return request.values.get(name, "").strip().replace("\r\n", "\n")


def field(name: str, kind: Any, required: bool = True) -> Any:
    """Checked against the type that the API gives the same field."""
    if not (text := typed(name)):
        if required:
            raise InvalidInput(name, "is required")
        return None
    try:
        return TypeAdapter(kind).validate_python(text)
    except ValidationError as error:
        raise InvalidInput(name, explain(error.errors()[0])) from None


def reason() -> str:
    """Every decision made here says why."""
    note: str = field("reason", Note)
    return note


def choice(name: str, options: type[E]) -> E | None:
    chosen: E | None = field(name, options, required=False)
    return chosen


def number_in(text: str) -> str | None:
    # Statements and gateways write foreign numbers without the plus.
    for spelling in (text, f"+{text}"):
        with suppress(InvalidInput):
            return normalize_msisdn(spelling)
    return None


def amount_in(name: str, currency: str, signed: bool = False) -> int:
    """Read as a statement's cell is, so that it can be pasted from the bank."""
    try:
        money = AmountParser()(typed(name))
    except BadCell as problem:
        raise InvalidInput(name, str(problem)) from None
    if isinstance(money, Ambiguous):
        raise InvalidInput(name, money.problem)
    if not currency_fits(money.currency, currency):
        raise InvalidInput(name, f"is in {money.currency}, and the account is in {currency}")
    if money.amount <= 0 and not signed:
        raise InvalidInput(name, "must be more than zero")
    return money.amount
