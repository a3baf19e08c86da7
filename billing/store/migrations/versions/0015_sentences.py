"""The code and values of each stored sentence. Rows that are there keep their text, and get none."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

_TEXTS = {
    "cases": ("detail", "note"),
    "decisions": ("note",),
    "evidence": ("detail",),
    "holds": ("note", "release_note"),
    "reversals": ("detail", "note"),
    "statements": ("passed_over",),
    "statement_lines": ("detail",),
}


def upgrade() -> None:
    for table, names in _TEXTS.items():
        for name in names:
            op.add_column(table, sa.Column(f"{name}_said", sa.JSON(none_as_null=True)))
