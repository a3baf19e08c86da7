"""What each payment was for, and what a closed month has deferred."""

from calendar import monthrange
from datetime import date, timedelta

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"

_MONTHS = {"monthly": 1, "quarterly": 3, "half_yearly": 6, "yearly": 12}
_BATCH_SIZE = 5000
_OF_SUBSCRIPTIONS = """
    UPDATE payments SET plan = s.plan, keyword = s.keyword FROM subscriptions s
    WHERE s.id = payments.subscription_id AND (s.plan IS NOT NULL OR s.keyword IS NOT NULL)
"""
# For one that has changed plan: each line of its log says which plan it had from then on.
_BEFORE_A_CHANGE = """
    UPDATE payments SET plan = had.plan FROM (
        SELECT subscription_id, plan, recorded_at,
            LAG(id) OVER own AS earlier, LEAD(recorded_at) OVER own AS ended_at
        FROM permission_entries
        WHERE kind IN ('consent', 'change')
            AND subscription_id IN (SELECT subscription_id FROM permission_entries WHERE kind = 'change')
        WINDOW own AS (PARTITION BY subscription_id ORDER BY id)
    ) had
    WHERE had.subscription_id = payments.subscription_id AND payments.created_at <= had.ended_at
        AND (had.earlier IS NULL OR payments.created_at > had.recorded_at)
"""
# An erased subscriber's log is gone, and only the text on the phone bill shows a change.
_OF_THE_ERASED = """
    UPDATE payments SET plan = NULL FROM subscriptions s
    WHERE s.id = payments.subscription_id AND s.msisdn = '' AND s.description <> payments.description
"""
_OF_PAGES = "UPDATE payments SET plan = terms ->> 'plan' WHERE method = 'one_click'"
_OF_MESSAGES = """
    UPDATE payments SET keyword = m.keyword FROM inbound_messages m
    WHERE m.payment_id = payments.id AND m.kind = 'keyword' AND payments.keyword IS NULL
"""


def upgrade() -> None:
    for table in ("payments", "subscriptions", "plans", "keywords", "one_click_configs"):
        op.add_column(table, sa.Column("campaign", sa.String()))
    for name in ("plan", "keyword"):
        op.add_column("payments", sa.Column(name, sa.String()))
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    of_pages = (
        _OF_PAGES.replace("terms ->> 'plan'", "json_extract(terms, '$.plan')") if is_sqlite else _OF_PAGES
    )
    for statement in (_OF_SUBSCRIPTIONS, _BEFORE_A_CHANGE, _OF_THE_ERASED, of_pages, _OF_MESSAGES):
        op.execute(statement)
    _fill_period_ends()
    is_history = sa.text("is_history = true")
    op.create_index(
        "ix_payments_history",
        "payments",
        ["created_at"],
        sqlite_where=is_history,
        postgresql_where=is_history,
    )
    op.create_table(
        "closed_sales",
        sa.Column("payment_id", sa.String(), nullable=False),
        *(sa.Column(name, sa.String()) for name in ("plan", "keyword", "campaign")),
        sa.Column("description", sa.String(), nullable=False),
        *(sa.Column(name, sa.Date()) for name in ("period", "period_end")),
        sa.PrimaryKeyConstraint("payment_id", name="pk_closed_sales"),
    )
    op.create_table(
        "closed_day_totals",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        *(sa.Column(name, sa.String(), nullable=False) for name in ("merchant", "gateway")),
        *(sa.Column(name, sa.String()) for name in ("plan", "keyword", "campaign")),
        *(sa.Column(name, sa.String(), nullable=False) for name in ("operator", "currency", "kind")),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("amount", "vat", "kept_before")),
        *(sa.Column(name, sa.Date()) for name in ("period", "period_end")),
        sa.Column("alike", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_closed_day_totals"),
    )
    op.create_index("ix_closed_day_totals_day", "closed_day_totals", ["day"])
    keys = ("merchant", "gateway", "currency", "sales_account", "account")
    op.create_table(
        "deferrals",
        sa.Column("day", sa.Date(), nullable=False),
        *(sa.Column(name, sa.String(), nullable=False) for name in keys),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("day", *keys, name="pk_deferrals"),
    )


def _fill_period_ends() -> None:
    """Release 0.1.0 kept none."""
    days = [sa.column(name, sa.Date) for name in ("period", "period_end", "anchor")]
    payments = sa.table("payments", sa.column("id"), sa.column("subscription_id"), *days[:2])
    owners = sa.table("subscriptions", sa.column("id"), sa.column("interval"), days[2])
    lacking = (
        sa.select(payments.c.id, payments.c.period, owners.c.anchor, owners.c.interval)
        .join_from(payments, owners, owners.c.id == payments.c.subscription_id)
        .where(payments.c.period.is_not(None), payments.c.period_end.is_(None))
        .order_by(payments.c.id)
        .limit(_BATCH_SIZE)
    )
    fill = sa.update(payments).where(payments.c.id == sa.bindparam("own_id"))
    after, connection = "", op.get_bind()
    while rows := connection.execute(lacking.where(payments.c.id > after)).all():
        connection.execute(fill, [{"own_id": row[0], "period_end": _period_end(*row[1:])} for row in rows])
        after = rows[-1][0]


def _period_end(period: date, anchor: date, interval: str) -> date:
    if interval not in _MONTHS:
        return period + timedelta(weeks=1)
    years, month = divmod(period.month - 1 + _MONTHS[interval], 12)
    year = period.year + years
    return date(year, month + 1, min(anchor.day, monthrange(year, month + 1)[1]))
