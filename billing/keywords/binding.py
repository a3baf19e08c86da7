"""Binding a word on an account to a charge, here and at the gateway."""

from copy import copy
from datetime import datetime
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field

from billing.categories import ServiceCode
from billing.errors import Conflict, InvalidInput, NotFound
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.inputs import Age, Amount, CategoryKey, Input, Line, SmsText
from billing.keywords.tables import ORDERS_LAST, Keyword, KeywordMatch
from billing.keywords.words import parse_command, words_of
from billing.messages.wording import NORWEGIAN, with_price
from billing.payments.product import check_cap, product_columns, require_accepted, require_method
from billing.payments.view import SaleView
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.plans.terms import current_plan, renewal_method, with_plan
from billing.subscriptions.schemas import ProductOrPlan
from billing.subscriptions.tables import Interval

_CONFIRMATIONS = ("OK", "JA", "NEI")
_NO_TERMS = ("id", "created_at", "gateway_ref", "earlier_terms")
_FROM_A_PLAN = ("amount", "description", "interval", "age")

Amounts = Annotated[
    list[Amount], Field(min_length=1, max_length=20), AfterValidator(lambda given: sorted(set(given)))
]


class KeywordRequest(ProductOrPlan):
    word: Line
    match: KeywordMatch = Field(
        default=KeywordMatch.FIRST_WORD, strict=False, description="`exact` takes the word alone"
    )
    reply: SmsText = Field(description="The premium SMS that answers the word, and carries the price")
    interval: Interval | None = Field(default=None, strict=False, description="Makes it a subscription")
    text: SmsText | None = Field(default=None, description="Makes each renewal a premium SMS with this text")
    amounts: Amounts | None = Field(default=None, description="The prices that the sender may choose")
    failure_reply: SmsText | None = Field(default=None, description="A free SMS when the charge has failed")
    enabled: bool = Field(default=True, description="False charges nothing, and gives a free answer")
    closed_reply: SmsText | None = Field(default=None, description="That answer, if not the standard one")
    take_over: bool = Field(
        default=False, description="For a word that forwards to another system at the vendor"
    )


class KeywordChange(Input):
    """A field that is left out stays as it is, and null clears one that a keyword can lack."""

    amount: Amount | None = None
    amounts: Amounts | None = None
    description: Line | None = None
    reply: SmsText | None = None
    failure_reply: SmsText | None = None
    enabled: bool | None = None
    closed_reply: SmsText | None = None
    match: KeywordMatch | None = Field(default=None, strict=False)
    campaign: Line | None = None
    plan: Line | None = None
    interval: Interval | None = Field(default=None, strict=False)
    text: SmsText | None = None
    product_category: CategoryKey | None = None
    service_code: ServiceCode | None = None
    vat_class: Line | None = None
    age: Age | None = None


class KeywordView(SaleView):
    plan: str | None
    match: KeywordMatch
    word: str
    reply: str
    interval: Interval | None
    text: str | None
    amounts: list[int] | None
    failure_reply: str | None
    enabled: bool
    closed_reply: str | None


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
    _register(runtime, gateway, keyword, request.take_over)
    with runtime.db.write() as tx:
        tx.insert_if_new(Keyword, keyword)
        return _bound_alike(tx, keyword) or keyword


def _consent_terms(runtime: Runtime, keyword: Keyword) -> tuple[str | None, int | None, str | None]:
    """What the vendor asks a new subscriber to agree to. It knows nothing else of the terms."""
    if keyword.interval is None:
        return None, None, None
    with runtime.db.read() as tx:
        return keyword.description, keyword.age, _price_text(runtime, tx, keyword)


def _register(runtime: Runtime, gateway: AnyGateway, keyword: Keyword, take_over: bool = False) -> None:
    terms = _consent_terms(runtime, keyword)
    with runtime.call_pools[gateway.name].seat_or_refusal():
        reply = gateway.register_keyword(keyword.word, *terms, take_over=take_over)
    if reply is not None:
        require_accepted(gateway, reply)
        keyword.gateway_ref = reply.gateway_ref


def change_keyword(runtime: Runtime, seen: Keyword, change: KeywordChange) -> Keyword:
    """For the orders that are sent from now on. A closed keyword stays open at the vendor, to be answered."""
    given = {name: getattr(change, name) for name in change.model_fields_set}
    for name in given.keys() & {"amount", "description", "reply", "enabled", "match"}:
        if given[name] is None:
            raise InvalidInput(name, "cannot be null; leave it out to keep it")
    if given == {"enabled": False}:  # closing must work, whatever the settings would refuse by now
        wanted = copy(seen)
        wanted.enabled = False
    else:
        gateway = runtime.gateway_of(seen.merchant, seen.gateway)
        wanted = _draft(runtime, gateway, with_plan(runtime, seen.merchant, _changed(seen, given)))
        wanted.gateway_ref = seen.gateway_ref
        if _consent_terms(runtime, wanted) != _consent_terms(runtime, seen):
            _register(runtime, gateway, wanted)
    with runtime.db.write() as tx:
        stored, now = tx.get(Keyword, seen.id, lock=True), runtime.clock.now()
        if stored is None:
            raise NotFound("there is no such keyword")
        if stored == seen:
            if before := _differences(stored, wanted):
                kept = stored.earlier_terms or []
                kept = [one for one in kept if datetime.fromisoformat(one["until"]) >= now - ORDERS_LAST]
                stored.earlier_terms = [*kept, {"until": now.isoformat(), "terms": before}]
            vars(stored).update({name: getattr(wanted, name) for name in (*before, "gateway_ref")})
            tx.save([stored])
            return stored
    return change_keyword(runtime, stored, change)  # another change came in between


def _changed(keyword: Keyword, given: dict[str, Any]) -> KeywordRequest:
    """What was worked out from a field is worked out again when that field changes."""
    kept = {name: value for name, value in vars(keyword).items() if name in KeywordRequest.model_fields}
    derived = [*_FROM_A_PLAN] if given.get("plan", keyword.plan) else []
    derived += ["service_code"] if "product_category" in given else []
    derived += ["text"] if given.get("interval", True) is None else []
    derived += ["text"] if keyword.text == keyword.reply and "reply" in given and not keyword.plan else []
    return KeywordRequest.model_construct(**kept | dict.fromkeys(derived) | given)


def _differences(keyword: Keyword, other: Keyword) -> dict[str, Any]:
    """The first one's terms, where the two differ."""
    terms = vars(keyword).items()
    return {name: value for name, value in terms if name not in _NO_TERMS and value != getattr(other, name)}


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
    price = NORWEGIAN.spell_prices([terms.amount] if keyword.plan else keyword.prices, keyword.currency)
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
    if request.amounts and request.plan:
        raise InvalidInput("amounts", "cannot go with a plan, which gives the price")
    product = product_columns(runtime, gateway, request)
    check_cap(runtime, product["merchant"], max(request.amounts or [0]), "amounts")
    for price in {product["amount"], *request.amounts} if request.amounts else [None]:
        gateway.check_text(with_price(request.reply, price, product["currency"]), "reply")
    for name in ("failure_reply", "closed_reply"):
        if answer := getattr(request, name):
            gateway.check_text(answer, name)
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
        **request.model_dump(include={"amounts", "failure_reply", "enabled", "closed_reply"}),
        **product,
    )


def _bound_alike(tx: Transaction, wanted: Keyword) -> Keyword | None:
    bound = tx.first(Keyword, Keyword.c.gateway == wanted.gateway, Keyword.c.word == wanted.word)
    from_the_plan = {"amount", "description"} if wanted.plan else set()  # an order takes them from there
    if bound and _differences(bound, wanted).keys() - from_the_plan:
        raise Conflict(
            "keyword_taken",
            f"{wanted.word} is bound to other terms on {wanted.gateway}; PATCH it, or delete it first",
        )
    return bound
