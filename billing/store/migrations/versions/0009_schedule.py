"""One schedule for each subscription."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    for table in ("subscriptions", "permission_entries"):
        op.alter_column(table, "beside", new_column_name="allow_duplicate")
