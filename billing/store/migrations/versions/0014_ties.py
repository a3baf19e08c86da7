"""Which statement a person has said that a payout pays, and how payments were described at a close."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_table(
        "payout_ties",
        sa.Column("payout_id", sa.String(), nullable=False),
        sa.Column("statement_id", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("payout_id", "statement_id", name="pk_payout_ties"),
        sa.ForeignKeyConstraint(["payout_id"], ["payouts.id"], name="fk_payout_ties_payout_id"),
        sa.ForeignKeyConstraint(["statement_id"], ["statements.id"], name="fk_payout_ties_statement_id"),
    )
    op.create_table(
        "payments_at_close",
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("payment_id", sa.String(), nullable=False),
        *(
            sa.Column(name, sa.String())
            for name in ("description", "business_model", "service_code", "reference", "gateway_ref")
        ),
        sa.PrimaryKeyConstraint("last_day", "payment_id", name="pk_payments_at_close"),
    )
