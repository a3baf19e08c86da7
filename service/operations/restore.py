"""Filling an empty database, of either kind, from a SQLite file."""

import hashlib
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from billing.errors import BillingError, DatabaseUnavailable
from billing.store.database import Database, sqlite_url
from billing.store.schema import is_ours, migrate
from billing.store.transaction import Transaction
from billing.subscriptions.consent_log import installation
from billing.subscriptions.tables import Installation
from service.operations.backup import back_up
from service.operations.catalog import all_tables
from service.operations.database_identity import A_COPY


def restore(source: Path, target: Database, report: Callable[[str], None]) -> None:
    """The source may be of an older version, and is left as it is. A failure leaves the target empty."""
    _require_ours(source)
    with closing(Database(sqlite_url(source))) as original, original.read() as tx:
        version = _data_version(tx)
        # The service's own file, on its way to PostgreSQL, has missed nothing. Any other may have.
        is_live = tx.execute(sa.text("PRAGMA journal_mode")).scalar_one() == "wal"
        if target.path:
            back_up(source, target.path)
            migrate(target)
            with target.write() as into:
                _mark(into, is_backup=True)
            return
        migrate(target)
        with tempfile.TemporaryDirectory() as scratch, target.write() as into:
            _require_empty(into)
            back_up(source, Path(scratch, "source.db"), as_backup=False)
            _upgrade_and_copy(Path(scratch, "source.db"), into, report)
            _mark(into, is_backup=not is_live)
            if _data_version(tx) != version:
                raise BillingError(f"{source} changed during the copy; stop the service and try again")


def _mark(tx: Transaction, is_backup: bool) -> None:
    is_backup |= installation(tx).home == A_COPY
    tx.update(Installation, home=A_COPY if is_backup else None)


def _require_ours(source: Path) -> None:
    try:
        with closing(Database(sqlite_url(source))) as database, database.read() as tx:
            if not is_ours(tx):
                raise BillingError(f"{source} is not a strex-billing database")
    except DatabaseUnavailable as error:
        raise BillingError(f"{source} cannot be read: {str(error).partition(': ')[2]}") from None


def _data_version(tx: Transaction) -> int:
    """Changes whenever another connection commits."""
    return int(tx.execute(sa.text("PRAGMA data_version")).scalar_one())


def _require_empty(tx: Transaction) -> None:
    tx.execute(sa.text("SET LOCAL idle_in_transaction_session_timeout = 0"))
    tx.delete(Installation)  # `migrate` makes it, and it holds nothing without the rest
    for table in all_tables():
        tx.execute(sa.text(f'LOCK TABLE "{table.name}" IN EXCLUSIVE MODE'))
        if tx.execute(table.select().limit(1)).first():
            raise BillingError(f"the database is not empty: {table.name} has rows. Create a new one")


def _upgrade_and_copy(path: Path, target: Transaction, report: Callable[[str], None]) -> None:
    with closing(Database(sqlite_url(path))) as database:
        migrate(database)
        with database.read() as source:
            for table in all_tables():
                _copy_rows(table, source, target)
                rows, checksum = fingerprint(source, table)
                if fingerprint(target, table) != (rows, checksum):
                    raise BillingError(
                        f"the copy of {table.name} differs from the original; nothing was kept"
                    )
                report(f"{table.name}: {rows} rows copied and verified")


def _copy_rows(table: sa.Table, source: Transaction, target: Transaction) -> None:
    for rows in source.batches(table.select()):
        target.execute(table.insert(), [row._asdict() for row in rows])
    if (serial := table.autoincrement_column) is not None:
        sequence = sa.func.pg_get_serial_sequence(table.name, serial.name)
        target.execute(sa.select(sa.func.setval(sequence, sa.func.max(serial))))
    target.execute(sa.text(f'ANALYZE "{table.name}"'))


def fingerprint(tx: Transaction, table: sa.Table) -> tuple[int, int]:
    """The number of rows, and a checksum that ignores their order, which depends on the collation."""
    count = checksum = 0
    for rows in tx.batches(table.select()):
        count += len(rows)
        checksum += sum(int.from_bytes(hashlib.sha256(repr(tuple(row)).encode()).digest()) for row in rows)
    return count, checksum
