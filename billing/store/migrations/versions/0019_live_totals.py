"""The sums behind the live totals."""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"

_ALL_TIME = 2**31 - 1
_KEYS = ("campaign", "keyword", "merchant", "operator", "currency")
_FILL = """
    INSERT INTO live_totals (minute, campaign, keyword, merchant, operator, currency, billed, gross, failed)
    SELECT {minute}, coalesce(campaign, ''), coalesce(keyword, ''), merchant, coalesce(operator, ''),
        currency,
        sum(CASE WHEN status = 'billed' THEN 1 ELSE 0 END),
        sum(CASE WHEN status = 'billed' THEN amount ELSE 0 END),
        sum(CASE WHEN status = 'failed' THEN 1 ELSE 0 END)
    FROM payments WHERE status IN ('billed', 'failed') AND NOT is_history {recent}
    GROUP BY 1, 2, 3, 4, 5, 6
"""
_MINUTE = {
    # Without the fraction, which SQLite would round up into the next minute.
    "sqlite": "CAST(strftime('%s', substr(created_at, 1, 19)) AS INTEGER) / 60",
    "postgresql": "floor(extract(epoch FROM created_at) / 60)",
}


def upgrade() -> None:
    op.create_table(
        "live_totals",
        sa.Column("minute", sa.BigInteger(), nullable=False),
        *(sa.Column(name, sa.String(), nullable=False) for name in _KEYS),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("billed", "gross", "failed")),
        sa.PrimaryKeyConstraint("minute", *_KEYS, name="pk_live_totals"),
    )
    fill(op.get_bind())


def fill(connection: sa.Connection) -> None:
    connection.execute(sa.text(_FILL.format(minute=_ALL_TIME, recent="")))
    payments = sa.table("payments", sa.column("created_at", sa.DateTime(timezone=True)))
    if newest := connection.execute(sa.select(sa.func.max(payments.c.created_at))).scalar():
        # A wrong clock may have put the newest ahead of today.
        since = min(newest.replace(tzinfo=newest.tzinfo or UTC), datetime.now(UTC)) - timedelta(days=8)
        by_minute = _FILL.format(minute=_MINUTE[connection.dialect.name], recent="AND created_at >= :since")
        given = sa.bindparam("since", since, sa.DateTime(timezone=True))
        connection.execute(sa.text(by_minute).bindparams(given))
