"""Every table, for work that must leave none out."""

import importlib
from importlib.resources import files
from pathlib import Path

import sqlalchemy as sa
from sqlmodel import SQLModel

_PACKAGES = ("billing", "reconciler", "reports", "service")


def all_tables() -> list[sa.Table]:
    """Each comes after the tables that it refers to."""
    for package in _PACKAGES:
        folder = Path(str(files(package)))
        for path in folder.rglob("tables.py"):
            importlib.import_module(".".join(path.relative_to(folder.parent).with_suffix("").parts))
    return SQLModel.metadata.sorted_tables
