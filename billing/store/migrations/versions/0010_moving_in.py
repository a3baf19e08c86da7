"""Charges that another system made, accounts that are observed, and what a newer member file changed."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def _partial_index(name: str, table: str, columns: list[str], where: str, unique: bool = False) -> None:
    condition = sa.text(where)
    op.create_index(name, table, columns, unique=unique, sqlite_where=condition, postgresql_where=condition)


def upgrade() -> None:
    op.add_column("payments", sa.Column("other_ref", sa.String()))
    op.add_column(
        "payments", sa.Column("is_history", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    _partial_index("ix_payments_other_ref", "payments", ["other_ref"], "other_ref IS NOT NULL")
    _partial_index(
        "uq_payments_external", "payments", ["gateway_ref", "gateway"], "method = 'external'", True
    )
    for name in ("our_ref", "gateway_ref"):
        op.add_column("callbacks", sa.Column(name, sa.String()))
        _partial_index(f"ix_callbacks_{name}", "callbacks", [name], f"{name} IS NOT NULL")
    op.add_column("statements", sa.Column("adopted", sa.Integer(), nullable=False, server_default="0"))
    op.add_column(
        "statements",
        sa.Column("adopted_amounts", sa.JSON(none_as_null=True), nullable=False, server_default="{}"),
    )
    op.add_column(
        "statement_lines", sa.Column("adopts", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("statement_lines", sa.Column("gateway_ref", sa.String()))
    op.add_column("installation", sa.Column("observed_until", sa.JSON(none_as_null=True)))
    op.create_table(
        "member_updates",
        sa.Column("import_id", sa.String(), nullable=False),
        sa.Column("subscription_id", sa.String(), nullable=False),
        sa.Column("anchor", sa.Date(), nullable=False),
        sa.Column("next_period", sa.Date(), nullable=False),
        sa.Column("period", sa.Date()),
        sa.Column("retry_at", sa.DateTime(timezone=True)),
        sa.Column("declines", sa.Integer(), nullable=False),
        sa.Column("unpaid_periods", sa.Integer(), nullable=False),
        sa.Column("past_due_since", sa.Date()),
        sa.PrimaryKeyConstraint("import_id", "subscription_id", name="pk_member_updates"),
    )
