"""The tables of reconciler.statements."""

import sqlalchemy as sa
from alembic import op

revision = "reconciler_statements"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "statement_mappings",
        sa.Column("gateway", sa.String(), nullable=False),
        sa.Column("columns", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("date_order", sa.String(), nullable=True),
        sa.PrimaryKeyConstraint("gateway", name=op.f("pk_statement_mappings")),
    )
    op.create_table(
        "statements",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("merchant", sa.String(), nullable=False),
        sa.Column("gateway", sa.String(), nullable=False),
        sa.Column("filename", sa.String(), nullable=False),
        sa.Column("checksum", sa.String(), nullable=False),
        sa.Column("columns", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=True),
        sa.Column("last_day", sa.Date(), nullable=True),
        sa.Column("lines", sa.Integer(), nullable=False),
        sa.Column("summary", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("already_counted", sa.Integer(), nullable=False),
        sa.Column("fee_differences", sa.Integer(), nullable=False),
        sa.Column("totals", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("imported_by", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("stage", sa.String(), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint(
            "stage IN ('storing', 'clearing', 'applying', 'done')", name=op.f("ck_statements_stage")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_statements")),
        sa.UniqueConstraint("gateway", "checksum", name=op.f("uq_statements_gateway_checksum")),
    )
    op.create_index(op.f("ix_statements_created_at_id"), "statements", ["created_at", "id"], unique=False)
    op.create_index(
        "uq_statements_one_at_a_time",
        "statements",
        ["gateway"],
        unique=True,
        sqlite_where=sa.text("due_at IS NOT NULL"),
        postgresql_where=sa.text("due_at IS NOT NULL"),
    )
    op.create_table(
        "statement_lines",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("statement_id", sa.String(), nullable=False),
        sa.Column("merchant", sa.String(), nullable=False),
        sa.Column("gateway", sa.String(), nullable=False),
        sa.Column("sheet", sa.String(), nullable=True),
        sa.Column("row", sa.Integer(), nullable=True),
        sa.Column("reference", sa.String(), nullable=True),
        sa.Column("msisdn", sa.String(), nullable=True),
        sa.Column("type", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("currency", sa.String(), nullable=False),
        sa.Column("amount", sa.BigInteger(), nullable=True),
        sa.Column("fee", sa.BigInteger(), nullable=True),
        sa.Column("outcome", sa.String(), nullable=False),
        sa.Column("detail", sa.String(), nullable=False),
        sa.Column("payment_id", sa.String(), nullable=True),
        sa.Column("our_amount", sa.BigInteger(), nullable=True),
        sa.Column("our_fee", sa.BigInteger(), nullable=True),
        sa.Column("counted", sa.Boolean(), nullable=False),
        sa.Column("differs", sa.Boolean(), nullable=False),
        sa.Column("is_evidence", sa.Boolean(), nullable=False),
        sa.Column("explained_by", sa.String(), nullable=True),
        sa.Column("replaced", sa.Boolean(), nullable=False),
        sa.Column("due_for", sa.String(), nullable=True),
        sa.CheckConstraint(
            "outcome IN ('matched', 'amount_mismatch', 'missing_locally', 'missing_on_statement', 'status_mismatch', 'duplicate')",
            name=op.f("ck_statement_lines_outcome"),
        ),
        sa.ForeignKeyConstraint(["payment_id"], ["payments.id"], name=op.f("fk_statement_lines_payment_id")),
        sa.ForeignKeyConstraint(
            ["statement_id"], ["statements.id"], name=op.f("fk_statement_lines_statement_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_statement_lines")),
    )
    op.create_index(
        op.f("ix_statement_lines_day_gateway"), "statement_lines", ["day", "gateway"], unique=False
    )
    op.create_index(
        "ix_statement_lines_differing",
        "statement_lines",
        ["gateway", "day"],
        unique=False,
        sqlite_where=sa.text("differs"),
        postgresql_where=sa.text("differs"),
    )
    op.create_index(
        "ix_statement_lines_due",
        "statement_lines",
        ["due_for", "id"],
        unique=False,
        sqlite_where=sa.text("due_for IS NOT NULL"),
        postgresql_where=sa.text("due_for IS NOT NULL"),
    )
    op.create_index(op.f("ix_statement_lines_payment_id"), "statement_lines", ["payment_id"], unique=False)
    op.create_index(
        op.f("ix_statement_lines_statement_id_id"), "statement_lines", ["statement_id", "id"], unique=False
    )
    op.create_index(
        op.f("ix_statement_lines_statement_id_outcome_id"),
        "statement_lines",
        ["statement_id", "outcome", "id"],
        unique=False,
    )
