"""One schedule for each subscription."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    for table in ("subscriptions", "permission_entries"):
        op.alter_column(table, "beside", new_column_name="allow_duplicate")
    op.add_column("subscriptions", sa.Column("amount_before_cut", sa.BigInteger()))
    for name in ("earlier_products", "coming_prices"):
        op.add_column("subscriptions", sa.Column(name, sa.JSON(none_as_null=True)))
    op.drop_column("subscriptions", "next_charge_on")  # it followed from the other columns
    op.add_column(
        "installation", sa.Column("has_schedule", sa.Boolean(), nullable=False, server_default=sa.false())
    )
