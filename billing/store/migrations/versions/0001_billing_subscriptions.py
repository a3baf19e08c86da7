"""The tables of billing.subscriptions."""

import sqlalchemy as sa
from alembic import op

revision = "billing_subscriptions"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "billing_runs",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("merchant", sa.String(), nullable=False),
        sa.Column("gateway", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("renewals", sa.Integer(), nullable=False),
        sa.Column("amounts", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("skipped_periods", sa.Integer(), nullable=False),
        sa.Column("ended", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_billing_runs")),
    )
    op.create_index(op.f("ix_billing_runs_created_at_id"), "billing_runs", ["created_at", "id"], unique=False)
    op.create_table(
        "subscriptions",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("merchant", sa.String(), nullable=False),
        sa.Column("gateway", sa.String(), nullable=False),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.Column("currency", sa.String(), nullable=False),
        sa.Column("description", sa.String(), nullable=False),
        sa.Column("product_category", sa.Integer(), nullable=True),
        sa.Column("service_code", sa.String(), nullable=True),
        sa.Column("business_model", sa.String(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("msisdn", sa.String(), nullable=False),
        sa.Column("method", sa.String(), nullable=False),
        sa.Column("text", sa.String(), nullable=True),
        sa.Column("age", sa.Integer(), nullable=True),
        sa.Column("reference", sa.String(), nullable=True),
        sa.Column("merchant_data", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("interval", sa.String(), nullable=False),
        sa.Column("anchor", sa.Date(), nullable=False),
        sa.Column("consent", sa.String(), nullable=False),
        sa.Column("consent_id", sa.String(), nullable=True),
        sa.Column("config", sa.String(), nullable=True),
        sa.Column("keyword", sa.String(), nullable=True),
        sa.Column("first_payment_id", sa.String(), nullable=True),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("period", sa.Date(), nullable=True),
        sa.Column("next_period", sa.Date(), nullable=False),
        sa.Column("paid_by", sa.String(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("declines", sa.Integer(), nullable=False),
        sa.Column("retry_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("unpaid_periods", sa.Integer(), nullable=False),
        sa.Column("failure_code", sa.String(), nullable=True),
        sa.Column("failure_repeats", sa.Integer(), nullable=False),
        sa.Column("skipped_periods", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("cancel_on", sa.Date(), nullable=True),
        sa.Column("canceled_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("cancel_reason", sa.String(), nullable=True),
        sa.Column("next_charge_on", sa.Date(), nullable=True),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("release_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("lease_token", sa.String(), nullable=True),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.CheckConstraint(
            "status IN ('pending', 'active', 'past_due', 'paused', 'canceled')",
            name=op.f("ck_subscriptions_status"),
        ),
        sa.CheckConstraint("amount > 0", name=op.f("ck_subscriptions_amount")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_subscriptions")),
    )
    op.create_index(
        op.f("ix_subscriptions_created_at_id"), "subscriptions", ["created_at", "id"], unique=False
    )
    op.create_index(
        "ix_subscriptions_due",
        "subscriptions",
        ["gateway", "due_at"],
        unique=False,
        sqlite_where=sa.text("due_at IS NOT NULL"),
        postgresql_where=sa.text("due_at IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_subscriptions_merchant_created_at_id"),
        "subscriptions",
        ["merchant", "created_at", "id"],
        unique=False,
    )
    op.create_index(op.f("ix_subscriptions_msisdn"), "subscriptions", ["msisdn"], unique=False)
    op.create_index(
        "ix_subscriptions_reference",
        "subscriptions",
        ["reference"],
        unique=False,
        sqlite_where=sa.text("reference IS NOT NULL"),
        postgresql_where=sa.text("reference IS NOT NULL"),
    )
    op.create_index(
        "ix_subscriptions_release",
        "subscriptions",
        ["gateway", "release_at"],
        unique=False,
        sqlite_where=sa.text("release_at IS NOT NULL"),
        postgresql_where=sa.text("release_at IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_subscriptions_status_created_at"), "subscriptions", ["status", "created_at"], unique=False
    )
    op.create_index(
        "uq_subscriptions_config",
        "subscriptions",
        ["gateway", "msisdn", "config"],
        unique=True,
        sqlite_where=sa.text("config IS NOT NULL AND status <> 'canceled'"),
        postgresql_where=sa.text("config IS NOT NULL AND status <> 'canceled'"),
    )
    op.create_index(
        "uq_subscriptions_keyword",
        "subscriptions",
        ["gateway", "msisdn", "keyword"],
        unique=True,
        sqlite_where=sa.text("keyword IS NOT NULL AND status <> 'canceled'"),
        postgresql_where=sa.text("keyword IS NOT NULL AND status <> 'canceled'"),
    )
