"""What the bank's files have said, and payouts that the gateway has collected."""

from datetime import date

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    with op.batch_alter_table("payouts") as table:
        table.drop_constraint(op.f("ck_payouts_amount"), type_="check")
        table.create_check_constraint(op.f("ck_payouts_amount"), "amount <> 0")
    credits = op.create_table(
        "bank_credits",
        sa.Column("id", sa.String(), nullable=False),
        *(
            sa.Column(name, sa.String(), nullable=False)
            for name in ("bank_file_id", "kind", "merchant", "gateway")
        ),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.Column("currency", sa.String(), nullable=False),
        sa.Column("parts", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("reference", sa.String()),
        sa.Column("named_by", sa.String(), nullable=False),
        sa.Column("is_repeat", sa.Boolean(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("payout_id", sa.String()),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bank_credits"),
    )
    op.create_index("ix_bank_credits_day", "bank_credits", ["day"])
    op.create_index("ix_bank_credits_state", "bank_credits", ["state"])

    # The references that stored payouts were seen under go on telling them from other credits.
    payouts = sa.Table("payouts", sa.MetaData(), autoload_with=op.get_bind())
    for payout in op.get_bind().execute(payouts.select().where(payouts.c.undone_at.is_(None))).all():
        seen = dict(payout.seen_as or {})
        day = date.fromisoformat(seen.pop("day", str(payout.day)))
        same = {
            name: getattr(payout, name)
            for name in ("merchant", "gateway", "amount", "currency", "created_at")
        }
        same |= {"bank_file_id": payout.bank_file_id or payout.id, "day": day, "payout_id": payout.id}
        same |= {"parts": [], "named_by": "", "is_repeat": False, "state": "settled"}
        for kind, reference in seen.items():
            named = None if reference.upper() in ("NONREF", "NOTPROVIDED") else reference
            op.execute(credits.insert().values(id=f"{payout.id} {kind}", kind=kind, reference=named, **same))
