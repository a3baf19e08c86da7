"""Lists, newest first, a page at a time. A page costs the same however deep it lies."""

import base64
from dataclasses import dataclass
from datetime import UTC, datetime
from operator import eq, or_
from typing import Generic

import sqlalchemy as sa

from billing.errors import InvalidInput
from billing.store.transaction import Condition, R, Transaction

_NAMING_FEW_ROWS = {
    "msisdn",
    "reference",
    "gateway_ref",
    "other_ref",
    "subscription_id",
    "payment_id",
    "object_id",
}


@dataclass(frozen=True)
class Page(Generic[R]):
    records: list[R]
    next_cursor: str | None


def read_page(tx: Transaction, model: type[R], *where: Condition, limit: int, cursor: str | None) -> Page[R]:
    """For tables with `created_at` and a text `id`."""
    order = (model.c.created_at, model.c.id)
    if not tx.is_postgresql:
        where = tuple(map(_marked_if_rare, where))
    if cursor is not None:
        where = (*where, sa.tuple_(*order) < _decode(cursor))
    rows = tx.all(model, *where, order_by=[column.desc() for column in order], limit=limit + 1)
    if len(rows) <= limit:
        return Page(rows, None)
    last = vars(rows[limit - 1])
    position = f"{last['created_at'].isoformat()} {last['id']}"
    return Page(rows[:limit], base64.urlsafe_b64encode(position.encode()).decode().rstrip("="))


def _marked_if_rare(condition: Condition) -> Condition:
    """SQLite keeps no statistics, and would read all of a merchant's rows in order to spare a sort."""
    if isinstance(condition, sa.BooleanClauseList) and condition.operator is or_:
        return sa.or_(*map(_marked_if_rare, condition.clauses))
    is_equality = isinstance(condition, sa.BinaryExpression) and condition.operator is eq
    if is_equality and getattr(condition.left, "name", None) in _NAMING_FEW_ROWS:
        return sa.func.likelihood(condition, sa.literal_column("0.000001"))
    return condition


def _decode(cursor: str) -> tuple[datetime, str]:
    try:
        created_at, last_id = base64.urlsafe_b64decode(cursor + "==").decode("ascii").split(" ")
        if not last_id.isprintable():
            raise ValueError(last_id)
        return datetime.fromisoformat(created_at).astimezone(UTC), last_id
    except (ValueError, OverflowError):
        raise InvalidInput("cursor", "must be the next_cursor of an earlier page") from None
