"""Roles for one merchant, people with no key, the second approval, and who looked up whom."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_KEY_COLUMNS = ("id", "digest", "role", "merchant", "name", "created_at", "revoked_at")


def upgrade() -> None:
    _let_any_role_have_a_merchant()
    op.add_column("api_keys", sa.Column("groups", sa.JSON()))
    op.add_column("reversals", sa.Column("first_approved_by", sa.String()))
    op.create_table(
        "lookups",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("merchant", sa.String()),
        sa.Column("msisdn", sa.String()),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_lookups")),
    )
    op.create_index("ix_lookups_created_at_id", "lookups", ["created_at", "id"])
    op.create_index("ix_lookups_msisdn", "lookups", ["msisdn"])


def _let_any_role_have_a_merchant() -> None:
    connection, keys = op.get_bind(), sa.table("api_keys", *map(sa.column, _KEY_COLUMNS))
    rows = []
    if connection.dialect.name == "sqlite":
        # SQLite builds the table anew, and takes the sessions' references for broken until their keys return.
        op.execute("PRAGMA defer_foreign_keys=ON")
        rows = [row._asdict() for row in connection.execute(keys.select())]
        op.execute(keys.delete())
    with op.batch_alter_table("api_keys") as table:
        table.drop_constraint(op.f("ck_api_keys_merchant"), type_="check")
        table.create_check_constraint(
            op.f("ck_api_keys_merchant"), "role <> 'merchant' OR merchant IS NOT NULL"
        )
    op.bulk_insert(keys, rows)
