from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.payments.tables import Sale
from billing.store.rows import Row, big_integer, column, moment
from billing.subscriptions.tables import Interval


class KeywordMatch(StrEnum):
    FIRST_WORD = "first_word"
    EXACT = "exact"


class Keyword(Sale):
    __tablename__ = "keywords"
    __table_args__ = (sa.UniqueConstraint("gateway", "word"),)

    word: str
    reply: str
    text: str | None = None
    """What each renewal says, where it is a premium SMS."""
    interval: Interval | None = column(sa.String, default=None)
    age: int | None = None
    gateway_ref: str | None = None
    plan: str | None = None
    match: KeywordMatch = column(
        sa.String, default=KeywordMatch.FIRST_WORD, sa_column_kwargs={"server_default": "first_word"}
    )


class InboundKind(StrEnum):
    STOP = "stop"
    KEYWORD = "keyword"
    OTHER = "other"


class Inbound(Row):
    """A subscriber's message, stored once however often it is forwarded."""

    __tablename__ = "inbound_messages"
    __table_args__ = (sa.Index(None, "msisdn", "created_at"),)

    id: str = Field(primary_key=True)
    merchant: str
    gateway: str
    msisdn: str
    short_number: str
    text: str
    sent_at: datetime = moment()
    created_at: datetime = moment()
    kind: InboundKind = column(sa.String, default=InboundKind.OTHER)
    keyword: str | None = None
    payment_id: str | None = None
    subscription_id: str | None = None
    answer_text: str | None = None
    """Kept where the reply goes in the HTTP response, so that a repeat gets the same."""
    answer_amount: int | None = big_integer(default=None)
