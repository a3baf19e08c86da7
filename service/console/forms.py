"""Reading what was typed or chosen, and answering a form."""

from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from functools import wraps
from typing import Any, TypeVar

from flask import Response, current_app, g, request, url_for
from pydantic import TypeAdapter, ValidationError
from werkzeug.datastructures import CombinedMultiDict, ImmutableMultiDict

from billing.errors import BillingError, Conflict, InvalidInput, RateLimited
from billing.inputs import Note
from billing.msisdn import normalize_msisdn
from billing.sentences import say
from billing.spelling import explain
from billing.tabular.amounts import AmountParser, currency_fits
from billing.tabular.columns import Ambiguous
from billing.tabular.errors import BadCell
from service.console.cookie import visit
from service.console.markup import faults_of
from service.console.seen import require_unchanged, seen_by_sender
from service.console.submissions import once
from service.console.wording import sentence_of
from service.web.context import runtime
from service.web.problems import InvalidFields, status_of

View = Callable[..., Response]
E = TypeVar("E", bound=StrEnum)


def form_of(page: View) -> Callable[[View], View]:
    """Carries a form out once, and only on the state that was seen. A refusal shows `page` again."""

    def decorate(act: View) -> View:
        @wraps(act)
        def answer(**arguments: Any) -> Response:
            def checked() -> Response:
                require_unchanged(seen)
                return act(**arguments)

            try:
                # Signing in changes the cookie, which a remembered result would lack.
                if "form_id" not in request.form or request.blueprint == "console.access":
                    return act(**arguments)
                seen = seen_by_sender()
                return once(seen, checked)
            except (InvalidInput, Conflict, RateLimited) as error:
                return refuse(error)

        vars(answer)["page"] = page
        return answer

    return decorate


def refuse(error: BillingError) -> Response:
    """The page of the form that was sent, with the reason and with what was typed."""
    view: Any = current_app.view_functions[request.endpoint or ""]
    page: View = getattr(view, "page", view)
    g.refused, g.refusal, g.sent = error, sentence_of(error), request.values
    try:
        response = page(**request.view_args or {})
    except InvalidInput:
        # The page's own filter is at fault, so it is drawn without one.
        request.args, request.values = ImmutableMultiDict(), CombinedMultiDict([request.form])
        response = page(**request.view_args or {})
    response.status_code = status_of(error)
    if isinstance(error, RateLimited):
        response.headers["Retry-After"] = str(error.retry_after_seconds)
    return response


def gathered(**readers: Callable[[], Any]) -> dict[str, Any]:
    """Reads every field before it refuses, so that all the faults are told at once."""
    values: dict[str, Any] = {}
    faults: dict[str, str] = {}
    for name, read in readers.items():
        try:
            values[name] = read()
        except InvalidInput as error:
            faults |= faults_of(error)
    if faults:
        raise InvalidFields(faults)
    return values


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
    # Norway has no leading zero, so it marks a number as it is written at home in an account's country.
    if text.lstrip("( ").startswith("0"):
        for region in sorted({gateway.capabilities.region for gateway in runtime().gateways.values()}):
            with suppress(InvalidInput):
                return normalize_msisdn(text, region)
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
        raise InvalidInput(
            name, say("is in {currency}, and the account is in {own}", currency=money.currency, own=currency)
        )
    if money.amount <= 0 and not signed:
        raise InvalidInput(name, "must be more than zero")
    return money.amount
