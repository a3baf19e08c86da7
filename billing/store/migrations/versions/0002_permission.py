"""Plans, and the record of what each subscriber has agreed to, stopped and paid for.

The record itself is built afterwards, by `service.operations.upgrading`, which needs the settings.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_MOMENT = sa.DateTime(timezone=True)


def _texts(*names: str, nullable: bool = True) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.String(), nullable=nullable) for name in names]


def _index_where_set(name: str, table: str, *columns: str) -> None:
    where = sa.text(f"{columns[0]} IS NOT NULL")
    op.create_index(name, table, list(columns), sqlite_where=where, postgresql_where=where)


def upgrade() -> None:
    added: dict[str, list[sa.Column[Any]]] = {
        "payments": [sa.Column("period_end", sa.Date())],
        "subscriptions": [
            *_texts("plan", "import_id"),
            sa.Column("rejected_at", _MOMENT),
            sa.Column("beside", sa.Boolean(), nullable=False, server_default=sa.false()),
        ],
        "keywords": [
            *_texts("plan"),
            sa.Column("match", sa.String(), nullable=False, server_default="first_word"),
        ],
        "one_click_configs": _texts("plan", "page_id"),
        "messages": _texts("subscription_id"),
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.drop_index("uq_subscriptions_config", "subscriptions")
    op.drop_index("uq_subscriptions_keyword", "subscriptions")
    _index_where_set("ix_subscriptions_rejected", "subscriptions", "rejected_at")
    _index_where_set("ix_subscriptions_plan", "subscriptions", "plan", "id")
    _index_where_set("ix_subscriptions_import", "subscriptions", "import_id", "id")

    op.create_table(
        "plans",
        *_texts("id", "merchant", "gateway", "currency", "description", "interval", nullable=False),
        *_texts("service_code", "business_model", "text"),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.Column("product_category", sa.Integer()),
        sa.Column("age", sa.Integer()),
        sa.Column("created_at", _MOMENT, nullable=False),
        sa.PrimaryKeyConstraint("id", "merchant", name="pk_plans"),
    )
    op.create_table(
        "member_imports",
        *_texts("id", "merchant", "filename", "created_by", nullable=False),
        *_texts("undone_by", "note"),
        sa.Column("created_at", _MOMENT, nullable=False),
        sa.Column("undone_at", _MOMENT),
        sa.PrimaryKeyConstraint("id", name="pk_member_imports"),
    )
    op.create_table(
        "permission_entries",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        *_texts("merchant", "digest", "kind", nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("recorded_at", _MOMENT, nullable=False),
        *_texts("how", "subscription_id", "source_id"),
        *_texts("plan", "keyword", "config", "description", "interval", "reference"),
        sa.Column("beside", sa.Boolean(), nullable=False),
        sa.Column("amount", sa.BigInteger()),
        sa.Column("first_day", sa.Date()),
        sa.Column("until", sa.Date()),
        sa.PrimaryKeyConstraint("id", name="pk_permission_entries"),
    )
    op.create_index("ix_permission_entries_digest_until", "permission_entries", ["digest", "until"])
    op.create_table(
        "installation",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        *_texts("number_key", nullable=False),
        *_texts("stop_key_check", "home"),
        sa.Column("has_record", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_installation"),
    )
