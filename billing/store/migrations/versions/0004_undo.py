"""Undoing statements and decisions, and what an import passed over."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("evidence", sa.Column("withdraws", sa.BigInteger()))
    op.add_column("statements", sa.Column("passed_over", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("statements", sa.Column("other_accounts", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("statements", sa.Column("is_anothers", sa.Boolean()))
    op.add_column("statements", sa.Column("undone_at", sa.DateTime(timezone=True)))
    op.add_column("statements", sa.Column("undone_by", sa.String()))
    op.add_column("statements", sa.Column("undo_note", sa.String()))
    op.add_column("statement_lines", sa.Column("kept_through", sa.Date()))
    op.add_column("statement_lines", sa.Column("changed_after", sa.Date()))
    op.add_column("statement_mappings", sa.Column("more", sa.JSON(), nullable=False, server_default="{}"))
