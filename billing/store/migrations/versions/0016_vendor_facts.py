"""What a webhook's receiver has asked for: a wait, or no more calls."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("webhook_attempts", sa.Column("retry_after", sa.DateTime(timezone=True)))
    op.add_column("webhook_endpoints", sa.Column("gone_address", sa.String()))
