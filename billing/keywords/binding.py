"""Binding a word on an account to a charge, here and at the gateway."""

from typing import NamedTuple

from pydantic import Field

from billing.errors import Conflict, InvalidInput
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.inputs import Line, SmsText
from billing.keywords.tables import Keyword, KeywordMatch
from billing.keywords.words import parse_command, words_of
from billing.messages.wording import NORWEGIAN, spell_price
from billing.payments.product import product_columns, require_accepted, require_method
from billing.payments.view import SaleView
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.plans.terms import current_plan, renewal_method, with_plan
from billing.subscriptions.schemas import ProductOrPlan
from billing.subscriptions.tables import Interval

_CONFIRMATIONS = ("OK", "JA", "NEI")


class KeywordRequest(ProductOrPlan):
    word: Line
    match: KeywordMatch = Field(
        default=KeywordMatch.FIRST_WORD, strict=False, description="`exact` takes the word alone"
    )
    reply: SmsText = Field(description="The premium SMS that answers the word, and carries the price")
    interval: Interval | None = Field(default=None, strict=False, description="Makes it a subscription")
    text: SmsText | None = Field(default=None, description="Makes each renewal a premium SMS with this text")
    take_over: bool = Field(
        default=False, description="For a word that forwards to another system at the vendor"
    )


class KeywordView(SaleView):
    plan: str | None
    match: KeywordMatch
    word: str
    reply: str
    interval: Interval | None
    text: str | None


class RegisteredKeyword(NamedTuple):
    word: str
    gateway_ref: str
    price_text: str | None


def view_keyword(keyword: Keyword) -> KeywordView:
    return KeywordView.model_validate(vars(keyword))


def bind_keyword(runtime: Runtime, merchant: str, request: KeywordRequest) -> Keyword:
    """Safe to repeat: the same request returns the same keyword."""
    request = with_plan(runtime, merchant, request)
    gateway = runtime.gateway_of(merchant, request.gateway)
    keyword = _draft(runtime, gateway, request)
    with runtime.db.read() as tx:
        if bound := _bound_alike(tx, keyword):
            return bound
        price_text = _price_text(runtime, tx, keyword)
    with runtime.call_pools[gateway.name].seat_or_refusal():
        reply = gateway.register_keyword(
            keyword.word,
            keyword.description if keyword.interval else None,
            keyword.age,
            price_text,
            take_over=request.take_over,
        )
    if reply is not None:
        require_accepted(gateway, reply)
        keyword.gateway_ref = reply.gateway_ref
    with runtime.db.write() as tx:
        tx.insert_if_new(Keyword, keyword)
        return _bound_alike(tx, keyword) or keyword


def unbind_keyword(runtime: Runtime, keyword: Keyword) -> None:
    """Subscriptions that it started go on, and can still be stopped by its name."""
    gateway = runtime.gateways.get(keyword.gateway)
    if gateway and keyword.gateway_ref:
        with runtime.call_pools[gateway.name].seat_or_refusal():
            require_accepted(gateway, gateway.remove_keyword(keyword.gateway_ref))
    with runtime.db.write() as tx:
        tx.delete(Keyword, Keyword.c.id == keyword.id)


def registered_keywords(runtime: Runtime, gateway: AnyGateway) -> list[RegisteredKeyword]:
    """Those that the service has opened at the vendor."""
    with runtime.db.read() as tx:
        return [
            RegisteredKeyword(keyword.word, keyword.gateway_ref, _price_text(runtime, tx, keyword))
            for keyword in tx.all(Keyword, Keyword.c.gateway == gateway.name, order_by=[Keyword.c.word])
            if keyword.gateway_ref
        ]


def _price_text(runtime: Runtime, tx: Transaction, keyword: Keyword) -> str | None:
    """In Norwegian, since only Strex asks for consent."""
    terms = current_plan(runtime, tx, keyword.merchant, keyword.plan).plan if keyword.plan else keyword
    if terms.interval is None:
        return None
    price = spell_price(terms.amount, keyword.currency)
    return f"{terms.description} koster {price} {NORWEGIAN.intervals[terms.interval]}."


def _draft(runtime: Runtime, gateway: AnyGateway, request: KeywordRequest) -> Keyword:
    require_method(gateway, Method.PREMIUM_SMS, "gateway")
    words = words_of(request.word)
    if len(words) != 1 or not request.word.strip().isalnum() or len(words[0]) > 40:
        raise InvalidInput("word", "must be one word of at most 40 letters and digits")
    own_words = runtime.merchant(gateway.account.merchant).stop_words
    stops = parse_command(request.word, words, False, own_words).stops
    if stops or words[0].startswith("STOP") or words[0] in _CONFIRMATIONS:
        raise InvalidInput("word", "could be mistaken for a stop or a confirmation; choose another word")
    gateway.check_text(request.reply, "reply")
    text = request.text
    if request.interval is None and text is not None:
        raise InvalidInput("text", "is for renewals; give an interval too, or leave it out")
    if request.interval:
        text = text or (None if Method.DIRECT in gateway.capabilities.methods else request.reply)
        renewal_method(gateway, text)
    return Keyword(
        id=runtime.new_id(),
        created_at=runtime.clock.now(),
        word=words[0],
        text=text,
        **request.model_dump(include={"reply", "interval", "age", "plan", "match"}),
        **product_columns(runtime, gateway, request),
    )


def _bound_alike(tx: Transaction, wanted: Keyword) -> Keyword | None:
    bound = tx.first(Keyword, Keyword.c.gateway == wanted.gateway, Keyword.c.word == wanted.word)
    terms = Keyword.model_fields.keys() - {"id", "created_at", "gateway_ref"}
    terms -= {"amount", "description"} if wanted.plan else set()  # an order takes them from the plan
    if bound and any(getattr(bound, name) != getattr(wanted, name) for name in terms):
        raise Conflict(
            "keyword_taken", f"{wanted.word} is bound to other terms on {wanted.gateway}; delete it first"
        )
    return bound
