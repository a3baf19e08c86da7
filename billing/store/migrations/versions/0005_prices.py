"""Trials, price changes with their notices, reminders, and how the subscription base moves."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_MOMENT = sa.DateTime(timezone=True)


def _columns(kind: Any, *names: str, nullable: bool = True) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def upgrade() -> None:
    added = {
        "subscriptions": [
            *_columns(sa.Date(), "past_due_since", "resume_on", "remind_on", "trial_ends_on", "coming_from"),
            *_columns(sa.BigInteger(), "period_amount", "intro_amount", "coming_amount"),
            *_columns(sa.Integer(), "intro_periods_left"),
            *_columns(sa.String(), "arrival", "price_notice"),
            *_columns(_MOMENT, "notice_due_at"),
        ],
        "plans": [
            *_columns(sa.Integer(), "trial_days", "intro_periods"),
            *_columns(sa.BigInteger(), "intro_amount"),
        ],
        "permission_entries": _columns(_MOMENT, "counts_from"),
        "messages": _columns(_MOMENT, "accepted_at"),
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    for index, name in (
        ("ix_subscriptions_notice", "notice_due_at"),
        ("ix_subscriptions_reminder", "remind_on"),
    ):
        where = sa.text(f"{name} IS NOT NULL")
        op.create_index(index, "subscriptions", [name], sqlite_where=where, postgresql_where=where)

    op.create_table(
        "price_changes",
        *_columns(sa.String(), "id", "merchant", "plan", nullable=False),
        *_columns(sa.Boolean(), "existing", "is_charged", "is_superseded", nullable=False),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.Column("starts_on", sa.Date(), nullable=False),
        sa.Column("created_at", _MOMENT, nullable=False),
        sa.Column("withdrawn_at", _MOMENT),
        sa.Column("reached", sa.String()),
        sa.PrimaryKeyConstraint("id", name="pk_price_changes"),
    )
    op.create_index("ix_price_changes_plan", "price_changes", ["plan"])
    op.create_table(
        "subscription_movements",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        *_columns(sa.String(), "merchant", "gateway", "currency", "kind", nullable=False),
        sa.Column("plan", sa.String()),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("subscribers", sa.Integer(), nullable=False),
        sa.Column("revenue", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_subscription_movements"),
    )
