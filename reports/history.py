"""A number's record as people read it: the proof of consent, and the reason for each decision."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from billing.keywords.tables import Inbound
from billing.runtime import Runtime
from billing.sentences import Said, say
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.consent import EXPLANATIONS, Refusal, refund_reason
from billing.subscriptions.rules.subscriber import payments_in
from billing.subscriptions.tables import (
    AGREED,
    EXTERNAL,
    STANDINGS,
    UNDATED,
    CancelReason,
    Consent,
    ConsentEvent,
    ConsentEventKind,
    NoticeStep,
)

_SENTENCES: dict[str | None, str] = {
    Consent.OTP: "Asked for a one-time password. The payment that follows proves that it was typed in.",
    Consent.SMS: "Was asked by SMS. The payment that follows proves that the answer was OK.",
    Consent.ONE_CLICK: "Agreed, and paid, on the gateway's one-click page.",
    Consent.KEYWORD: "Ordered it by SMS.",
    Consent.EXISTING: "The merchant says that the subscriber had agreed.",
    AGREED: "The merchant says that the subscriber asked for this change.",
    CancelReason.REQUESTED: "Canceled on request.",
    CancelReason.FIRST_PAYMENT_FAILED: "Never began, since its first payment failed.",
    CancelReason.LASTING_FAILURE: "Canceled, since the number cannot be charged.",
    CancelReason.UNPAID: "Canceled, since it went unpaid.",
    CancelReason.REPLACED: "Replaced by a newer sign-up for the same service.",
    CancelReason.IMPORT_UNDONE: "Canceled, since the import that it came from was undone.",
    ConsentEventKind.CANCELLATION_WITHDRAWN: "The cancellation was taken back.",
    ConsentEventKind.CHANGE: "The merchant changed its plan or its reference.",
    ConsentEventKind.INTRODUCTION: "Got the plan's trial or introductory price, which is given once.",
    ConsentEventKind.PRICE: "The merchant set a new price. A higher one applies only after its notice.",
    ConsentEventKind.PRICE_WITHDRAWN: "The merchant withdrew the new price.",
    NoticeStep.QUEUED: "An SMS about the higher price was queued.",
    NoticeStep.ACCEPTED: "The gateway accepted the SMS about the higher price.",
    NoticeStep.FAILED: "The SMS about the higher price failed, so the old price stays.",
    NoticeStep.UNSENT: "The SMS about the higher price did not go out. If still true, it is sent again.",
    ConsentEventKind.POSSIBLE_STOP: "It may be a stop, so renewals wait up to three days for an answer.",
    ConsentEventKind.POSSIBLE_STOP_SETTLED: "A later message or a person has settled what was meant.",
    ConsentEventKind.PAUSE: "Paused.",
    ConsentEventKind.RESUME: "Resumed.",
    ConsentEventKind.IN_DOUBT: "It may have been paid after all, so those days are not charged again.",
    ConsentEventKind.REFUNDED: "Given back, or approved to be.",
    ConsentEventKind.NOT_PAID: "Not paid after all.",
}
_ALLOWED = "Charged. There was consent, no stop since, and the days were not paid for."


class EntryView(BaseModel):
    kind: ConsentEventKind
    reason: Said = Field(description="What it means, or why it was decided so, as a sentence")
    refusal: Refusal | None = Field(description="Why the charge was not made, or should not have been")
    at: datetime | None = Field(description="When it happened. Null for an imported consent with no date")
    recorded_at: datetime
    merchant: str
    how: str | None = Field(description="The way of a consent, or the reason of a cancellation")
    subscription_id: str | None
    payment_id: str | None
    source_id: str | None = Field(description="The payment, inbound message or import that it comes from")
    text: str | None = Field(description="What the subscriber wrote")
    plan: str | None
    keyword: str | None
    config: str | None
    description: str | None = Field(description="Null on a stop of everything")
    interval: str | None
    reference: str | None
    amount: int | None
    first_day: date | None = Field(description="Of the days paid for. On a consent, the first to be charged")
    until: date | None = Field(description="The first day that is not paid for")


class History(BaseModel):
    msisdn: str
    data: list[EntryView] = Field(description="Oldest first")


def history_of(runtime: Runtime, msisdn: str, merchant: str | None) -> History:
    """With no `merchant`, at all of them."""
    with runtime.db.read() as tx:
        found = tx.where_in(ConsentEvent, "digest", [Repository(runtime, tx).keys.digest(msisdn)])
        texts = {row.id: row.text for row in tx.where_in(Inbound, "msisdn", [msisdn])}
    entries = sorted((e for e in found if merchant in (None, e.merchant)), key=lambda e: (e.at, e.id))
    # A stop is on record under each name that its service goes by.
    shown = {
        (e.source_id, e.description) if e.kind == ConsentEventKind.STOP and e.source_id else e.id: e
        for e in entries
    }
    views = [
        _view(entry, [e for e in entries if e.merchant == entry.merchant], texts, runtime.settings.timezone)
        for entry in shown.values()
    ]
    return History(msisdn=msisdn, data=views)


def _view(
    entry: ConsentEvent, record: Sequence[ConsentEvent], texts: Mapping[str, str], zone: ZoneInfo
) -> EntryView:
    refused, reason = None, _SENTENCES.get(entry.kind) or _SENTENCES.get(entry.how, "")
    if entry.kind == ConsentEventKind.STOP:
        reason = say("Sent a stop of {service}.", service=entry.description or say("everything"))
    elif entry.kind == ConsentEventKind.PRICE and entry.how == AGREED:
        reason = "The merchant set the price that the subscriber asked for. It applies from the next charge."
    elif entry.kind == ConsentEventKind.CHANGE and entry.first_day:
        reason = (
            "A member file moved its billing day."
            if entry.source_id
            else "The merchant moved its billing day."
        )
    elif entry.how == CancelReason.REQUESTED and entry.source_id:
        reason = "Canceled, since a member file says that the subscriber has left."
    elif entry.kind == ConsentEventKind.PAUSE and entry.first_day:
        reason = "Paused. The paid days that were left come after the pause."
    elif entry.kind == ConsentEventKind.CANCELLATION_WITHDRAWN and entry.how:
        reason = "It goes on, since the payment that ended it had not failed after all."
    elif entry.kind == ConsentEventKind.REFUSAL:
        refused = Refusal(entry.how or "")
        reason = say("Not charged. {sentence}", sentence=say(EXPLANATIONS[refused]))
    elif entry.kind == ConsentEventKind.PAID and entry.source_id is None:
        reason = "Paid for, before an erasure or at another installation."
    elif entry.kind == ConsentEventKind.PAID:
        first = next(first for first, _ in payments_in(record) if first.source_id == entry.source_id)
        refused = refund_reason(record, first, zone)
        allowed = "Charged by another system, for days that were due." if entry.how == EXTERNAL else _ALLOWED
        reason = (
            say("Charged, and due back. {sentence}", sentence=say(EXPLANATIONS[refused]))
            if refused
            else allowed
        )
    shown = {
        "reason": reason,
        "refusal": refused,
        "at": None if entry.at == UNDATED else entry.at,
        "payment_id": entry.source_id if entry.kind in STANDINGS else None,
        "text": texts.get(entry.source_id or "") or None,
    }
    return EntryView.model_validate(vars(entry) | shown)
