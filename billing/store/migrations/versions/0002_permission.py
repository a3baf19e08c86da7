"""Plans, and the record of what each subscriber has agreed to, stopped and paid for."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("payments", sa.Column("period_end", sa.Date()))
