"""Keywords with chosen amounts and earlier terms, counted answers, and payments that were canceled."""

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    for name in ("amounts", "earlier_terms"):
        op.add_column("keywords", sa.Column(name, sa.JSON(none_as_null=True)))
    for name in ("failure_reply", "closed_reply"):
        op.add_column("keywords", sa.Column(name, sa.String()))
    op.add_column("keywords", sa.Column("enabled", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.add_column(
        "inbound_messages", sa.Column("is_answered", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    for name in ("canceled_at", "hurried_at"):
        op.add_column("payments", sa.Column(name, sa.DateTime(timezone=True)))
