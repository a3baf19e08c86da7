"""The tables of billing.one_click."""

import sqlalchemy as sa
from alembic import op

revision = "billing_one_click"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "one_click_configs",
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
        sa.Column("return_url", sa.String(), nullable=False),
        sa.Column("age", sa.Integer(), nullable=True),
        sa.Column("online_text", sa.String(), nullable=True),
        sa.Column("offline_text", sa.String(), nullable=True),
        sa.Column("interval", sa.String(), nullable=True),
        sa.Column("recurring_amount", sa.BigInteger(), nullable=True),
        sa.Column("expires_after_minutes", sa.Integer(), nullable=False),
        sa.Column("pushing_until", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", "merchant", name=op.f("pk_one_click_configs")),
    )
