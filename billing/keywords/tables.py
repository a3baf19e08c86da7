from copy import copy
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.payments.tables import Sale
from billing.store.rows import Row, big_integer, column, json_value, moment
from billing.subscriptions.tables import Interval

ORDERS_LAST = timedelta(days=3)
"""A message that is read later than this is no longer something that the subscriber has just asked for."""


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
    amounts: list[int] | None = json_value(default=None)
    failure_reply: str | None = None
    enabled: bool = Field(default=True, sa_column_kwargs={"server_default": sa.true()})
    closed_reply: str | None = None
    earlier_terms: list[dict[str, Any]] | None = json_value(default=None)
    """Oldest first: when it was changed (`until`), and what each changed field held before (`terms`)."""

    def as_of(self, moment: datetime) -> "Keyword":
        then = copy(self)
        for change in reversed(self.earlier_terms or []):
            if moment < datetime.fromisoformat(change["until"]):
                vars(then).update(change["terms"])
        then.interval = then.interval and Interval(then.interval)
        return then

    @property
    def prices(self) -> list[int]:
        return sorted({self.amount, *(self.amounts or ())})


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
    is_answered: bool = Field(default=False, sa_column_kwargs={"server_default": sa.false()})
    """It has had one of the free answers, of which a number gets only so many."""
