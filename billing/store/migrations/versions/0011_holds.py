"""Holds, the outbox of the stops_file, and what a database knows of the configuration that it ran under."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "holds",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("reason", sa.String(), nullable=False),
        *(sa.Column(name, sa.String()) for name in ("merchant", "gateway", "plan", "import_id", "msisdn")),
        sa.Column("price_id", sa.String()),
        sa.Column("note", sa.String(), nullable=False),
        sa.Column("created_by", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("released_by", sa.String()),
        sa.Column("released_at", sa.DateTime(timezone=True)),
        sa.Column("release_note", sa.String()),
        sa.PrimaryKeyConstraint("id", name="pk_holds"),
    )
    op.create_index("ix_holds_status", "holds", ["status"])
    op.create_index("ix_holds_created_at_id", "holds", ["created_at", "id"])
    # The open case used to be the hold itself.
    op.execute(
        "INSERT INTO holds (id, status, reason, merchant, gateway, note, created_by, created_at) "
        "SELECT id, 'active', 'mass_decline', merchant, gateway, detail, 'reconciler', created_at "
        "FROM cases WHERE kind = 'renewals_held' AND status = 'open'"
    )
    op.create_table(
        "stops_outbox",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("line", sa.JSON(none_as_null=True)),
        sa.PrimaryKeyConstraint("id", name="pk_stops_outbox"),
    )
    op.add_column(
        "installation", sa.Column("mark_offset", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.add_column(
        "installation",
        sa.Column("has_stops_file", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    op.add_column("installation", sa.Column("public_url", sa.String()))
    op.add_column("installation", sa.Column("timezone", sa.String()))
    op.add_column("installation", sa.Column("accounts", sa.JSON(none_as_null=True)))
    op.add_column("installation", sa.Column("probed_at", sa.DateTime(timezone=True)))
    op.add_column("evidence", sa.Column("gateway_ref", sa.String()))
    op.add_column("reversals", sa.Column("bulk_total", sa.BigInteger()))
