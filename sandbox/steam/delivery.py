"""What becomes of a push or a reply: the charge, the SMS and the delivery reports."""

from dataclasses import dataclass
from datetime import datetime
from urllib.parse import parse_qs, urlencode

from sandbox.outbox import Callback
from sandbox.subscribers import Fate
from sandbox.switches import Switch
from sandbox.world import World

CHARSET = "windows-1252"

# status, desc
Stage = tuple[str, str]
_ON_ITS_WAY, _DELIVERED = ("ACKNOWLEDGED", "NO_ERROR"), ("DELIVERED", "NO_ERROR")
NOT_PAID, NO_SUBSCRIBER = ("DELIVERY_FAILED", "BILLING_ERROR"), ("DELIVERY_FAILED", "SUBSCRIBER_ERROR")
# Steam bills on delivery, so no fate can part the two.
_STAGES = {
    Fate.NO_FUNDS: [NOT_PAID],
    Fate.BARRED: [NO_SUBSCRIBER],
    Fate.TOO_YOUNG: [NOT_PAID],
    Fate.OVER_LIMIT: [NOT_PAID],
    Fate.NO_SUCH_SUBSCRIBER: [NO_SUBSCRIBER],
    Fate.REJECTS: [("SEND_CANCELLED", "UNKNOWN")],
    Fate.UNREACHABLE: [_ON_ITS_WAY, ("DELIVERY_FAILED", "EXPIRED")],
    Fate.BILLED_NOT_DELIVERED: [_ON_ITS_WAY, ("DELIVERY_FAILED", "PHONE_ERROR")],
    Fate.BILLED_WITHOUT_WORD: [_ON_ITS_WAY],
    Fate.CONTRADICTORY: [("DELIVERY_FAILED", "NETWORK_ERROR"), _DELIVERED],
    Fate.UNLISTED_CODE: [("SOMETHING_NEW", "SOMETHING_NEW")],
    Fate.REFUSED: [("SEND_FAILED", "SYNTAX_ERROR")],
    Fate.OVER_QUOTA: [("SEND_FAILED", "SYSTEM_ERROR")],
}
_OLD_RESULTS = {"DELIVERED": "delivered", "ACKNOWLEDGED": "sent"}


@dataclass(frozen=True)
class Message:
    dlr_id: str
    msisdn: str
    sender: str
    text: str
    price: int
    """In euro cents."""
    dlr_url: str | None


def reference_in(dlr_url: str | None) -> str | None:
    """Steam has no field for the merchant's id, so the books take it from the report's address."""
    return parse_qs((dlr_url or "").partition("?")[2]).get("ref", [None])[0]


def gets_through(fate: Fate) -> bool:
    return fate not in _STAGES or fate in (Fate.BILLED_WITHOUT_WORD, Fate.CONTRADICTORY)


def milliseconds(moment: datetime) -> int:
    return round(moment.timestamp() * 1000)


def get_request(url: str, parameters: dict[str, object]) -> Callback:
    query = urlencode(parameters, encoding=CHARSET, errors="replace")
    return Callback(f"{url}{'&' if '?' in url else '?'}{query}", "GET", content_type=None)


def deliver(world: World, message: Message, failure: Stage | None = None) -> None:
    """Call with the world's lock held."""
    fate = world.subscribers.fate_of(message.msisdn, is_free=not message.price)
    reference = reference_in(message.dlr_url) or message.dlr_id
    if failure is None and gets_through(fate):
        world.ring(message.msisdn, message.sender, message.text)
        if message.price:
            world.book("steam", reference, message.dlr_id, message.msisdn, message.price, "EUR")
    if message.dlr_url:
        stages = [failure] if failure else _STAGES.get(fate, [_ON_ITS_WAY, _DELIVERED])
        common: dict[str, object] = {"id": message.dlr_id, "msisdn": message.msisdn[1:]}
        if not world.switches.apply(Switch.REPORTS_HAVE_NO_TIME):
            common["dldrtd"] = milliseconds(world.now())
        reports = [
            get_request(
                message.dlr_url,
                common | {"status": status, "desc": reason, "result": _OLD_RESULTS.get(status, "failed")},
            )
            for status, reason in stages
        ]
        world.report(reports, reference, message.msisdn)
