"""Notes each lock that is waited for out of order. A deadlock needs bad luck too, and this needs none."""

import re
import threading
import traceback
from pathlib import Path

import sqlalchemy as sa

from billing.store.transaction import Transaction

_ORDER = [
    ("prices", "renewals"),
    ("payments",),
    ("subscribers",),
    ("subscriber",),
    ("subscriptions",),
    ("messages", "reversals", "price_changes", "holds", "limits"),
    ("ledger_totals", "rate_limits"),
    ("live_totals",),
]
_RANKS = {kind: rank for rank, kinds in enumerate(_ORDER) for kind in kinds}
_BY_ID = ("payments", "subscriptions")


class LockWatch:
    def __init__(self, patch, runtimes):
        self.inversions = set()
        self._thread = threading.local()
        self._new = set()
        """A subscription that was made while another transaction waited for its number is locked late."""
        lock, insert = Transaction.lock, Transaction.insert

        def named_lock(tx, *names, shared=False):
            for name in names:
                kind, merchant = [*name.split(":"), ""][:2]
                if kind != "subscriber" or ("subscribers", f"{merchant} whole") not in self._thread.held:
                    self._note(kind, [name])
                if kind == "subscribers" and not shared:
                    self._thread.held.add((kind, f"{merchant} whole"))
            lock(tx, *names, shared=shared)

        def noted_insert(tx, model, rows, **options):
            if model.table.name == "subscriptions":
                self._new.update(("subscriptions", row.id) for row in rows)
            elif model.table.name in _RANKS:
                self._thread.own.update((model.table.name, vars(row).get("id")) for row in rows)
            return insert(tx, model, rows, **options)

        patch.setattr(Transaction, "lock", named_lock)
        patch.setattr(Transaction, "insert", noted_insert)
        for runtime in runtimes:
            sa.event.listen(runtime.db.engine, "begin", self._begin)
            sa.event.listen(runtime.db.engine, "after_cursor_execute", self._after_statement)

    def _begin(self, _connection):
        self._thread.held, self._thread.own = set(), set()

    def _after_statement(self, _connection, cursor, statement, *_):
        if "FOR NO KEY UPDATE" in statement and statement.startswith("SELECT"):
            result, at = cursor.pgresult, [column.name for column in cursor.description].index("id")
            ids = [result.get_value(row, at).decode() for row in range(result.ntuples)]
            self._note(re.search(r"\bFROM (\w+)", statement)[1], ids, "SKIP LOCKED" not in statement)
        elif written := re.match(
            r"UPDATE (price_changes)|INSERT INTO (ledger_totals|live_totals)", statement
        ):
            self._note(written[1] or written[2], ["some"])

    def _note(self, kind, keys, waits=True):
        if kind not in _RANKS:
            return
        held = self._thread.held
        new = {(kind, key) for key in keys} - held - self._thread.own - self._new
        if new and waits:
            later = {other for other, _ in held if _RANKS[other] > _RANKS[kind]}
            if kind in _BY_ID and any(one[0] == kind and one > min(new) for one in held):
                later.add(f"other {kind}")
            if later:
                self.inversions.add(f"{kind} after {', '.join(sorted(later))}: {_callers()}")
        held |= new


def _callers():
    ours = [frame for frame in traceback.extract_stack() if "site-packages" not in frame.filename]
    return " > ".join(one.name for one in ours if {"billing", "reconciler"} & set(Path(one.filename).parts))
