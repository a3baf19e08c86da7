"""A copy of a SQLite database, taken while it is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from billing.errors import BillingError
from service.operations.database_identity import A_COPY


def back_up(source: Path, target: Path, as_backup: bool = True) -> None:
    """The copy shows one moment and holds up no writer. `target` appears only once it is whole.

    A backup is marked, so that the service knows it for one however it is put back.
    """
    # SQLite would replay a log that an earlier database of this name left behind.
    for path in (target, target.with_name(target.name + "-wal")):
        if path.exists():
            raise BillingError(f"{path} exists already, and was left as it is")
    if not target.parent.is_dir():
        raise BillingError(f"the folder {target.parent} does not exist")
    with tempfile.TemporaryDirectory(prefix=f".{target.name}-", dir=target.parent) as scratch:
        partial = Path(scratch, target.name)
        partial.touch(0o600)
        try:
            _copy(source, partial, as_backup)
        except sqlite3.Error as error:
            raise BillingError(f"{source} could not be copied to {target}: {error}") from None
        partial.rename(target)
    _sync_folder(target.parent)


def _copy(source: Path, target: Path, as_backup: bool) -> None:
    with closing(sqlite3.connect(source)) as live, closing(sqlite3.connect(target)) as copy:
        live.backup(copy)
        # One file with no log beside it, which can be read from a read-only disk.
        copy.execute("PRAGMA journal_mode=DELETE")
        if as_backup and copy.execute("SELECT 1 FROM sqlite_master WHERE name = 'installation'").fetchone():
            with copy:
                copy.execute("UPDATE installation SET home = ?", [A_COPY])
        (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(f"the database is damaged ({' '.join(verdict.split())})")


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
