"""VAT, voucher numbers, adjustments, bank files and complete statements."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_DIMENSIONS = ("day", "merchant", "gateway", "operator", "business_model", "service_code", "currency", "kind")


def upgrade() -> None:
    for table in ("payments", "subscriptions", "plans", "keywords", "one_click_configs"):
        op.add_column(table, sa.Column("vat_class", sa.String()))
    for table in ("ledger_entries", "ledger_totals"):
        op.add_column(table, sa.Column("vat", sa.BigInteger(), nullable=False, server_default="0"))
        op.add_column(table, sa.Column("vat_terms", sa.String(), nullable=False, server_default=""))
    with op.batch_alter_table("ledger_totals") as totals:
        totals.drop_constraint(op.f("pk_ledger_totals"), type_="primary")
        totals.create_primary_key(op.f("pk_ledger_totals"), [*_DIMENSIONS, "vat_terms"])
    op.add_column("payments", sa.Column("goodwill", sa.BigInteger()))
    op.add_column("reversals", sa.Column("paid_from", sa.String()))
    op.add_column("payouts", sa.Column("bank_file_id", sa.String()))
    op.add_column("payouts", sa.Column("seen_as", sa.JSON()))
    op.add_column("statements", sa.Column("complete", sa.String()))
    op.add_column("statements", sa.Column("not_billed", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("statements", sa.Column("left_unknown", sa.JSON(), nullable=False, server_default="{}"))
    op.create_table(
        "voucher_series",
        sa.Column("gateway", sa.String(), nullable=False),
        sa.Column("currency", sa.String(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("gateway", "currency", name=op.f("pk_voucher_series")),
        sa.UniqueConstraint("number", name=op.f("uq_voucher_series_number")),
    )
    required = (
        "id",
        "kind",
        "status",
        "merchant",
        "gateway",
        "currency",
        "vat_terms",
        "reference",
        "recorded_by",
    )
    optional = ("payment_id", "note", "approved_by", "undo_asked_by", "undone_by", "undo_note")
    op.create_table(
        "adjustments",
        *(sa.Column(name, sa.String(), nullable=name in optional) for name in (*required, *optional)),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("undone_at", sa.DateTime(timezone=True)),
        sa.CheckConstraint("amount <> 0", name=op.f("ck_adjustments_amount")),
        sa.ForeignKeyConstraint(["payment_id"], ["payments.id"], name=op.f("fk_adjustments_payment_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_adjustments")),
    )
    op.create_index("ix_adjustments_created_at_id", "adjustments", ["created_at", "id"])
    standing = sa.text("undone_at IS NULL")
    op.create_index(
        "uq_adjustments_reference",
        "adjustments",
        ["gateway", "reference"],
        unique=True,
        sqlite_where=standing,
        postgresql_where=standing,
    )
