"""Importing a statement, from the file to the result. The command, the API and the console all call this."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from itertools import islice
from typing import IO

from billing.errors import Conflict, InvalidInput
from billing.ledger.days import Month
from billing.runtime import Runtime
from billing.sentences import say
from billing.spelling import suggestion
from billing.tabular.columns import Hints
from billing.tabular.errors import UnknownColumns
from reconciler.statements.match.complete_month import judge_absent, over_the_month
from reconciler.statements.match.matcher import match_lines
from reconciler.statements.read.lines import Lines, read_lines
from reconciler.statements.read.saved_options import save_hints, saved_hints
from reconciler.statements.store.batches import Progress, finish, statements_of, store
from reconciler.statements.tables import COUNTS, Statement, StatementLine, read_again
from reconciler.statements.view import ImportResult, lines_seen_by, read_lines_page, seen_by, view_line

SHOWN_DIFFERENCES = 100
WAIT_SECONDS = 30
"""For another import of the same account. Longer than its lease, in case that one has crashed."""

_LOOKS_A_SECOND = 10


def import_statement(
    runtime: Runtime,
    gateway: str,
    file: IO[bytes],
    filename: str,
    actor: str,
    *,
    hints: Hints | None = None,
    save_mapping: bool = False,
    dry_run: bool = False,
    complete: str | None = None,
    adopt: bool = False,
    progress: Progress | None = None,
    merchant: str | None = None,
) -> ImportResult:
    """`file` must be seekable. `hints` add to the account's saved mapping, or with `save_mapping` replace it.

    A file that is imported already gives its stored result. Raises `UnknownColumns`, which carries the
    file's headings, when the user has to map them. `complete` is a month that the file has all of.
    With `adopt`, charges that fit no payment become external payments. `merchant` is the only one
    that the caller may see: the file is then matched as if there were no other.
    """
    accounts = [name for name, adapter in runtime.gateways.items() if adapter.capabilities.methods]
    if gateway not in accounts:
        # One who names a real account is not told of the others, which may be another merchant's.
        is_real = gateway in runtime.gateways
        listed = f": {', '.join(accounts)}{suggestion(gateway, accounts)}"
        detail = say(", and {account} sends only free messages", account=gateway) if is_real else listed
        raise InvalidInput("gateway", say("must be one of the gateways that charge{detail}", detail=detail))
    hints = hints or Hints()
    with runtime.db.read() as tx:
        saved = Hints() if save_mapping else saved_hints(tx, gateway)
    lines = _read(runtime, gateway, file, hints, saved)
    if complete is not None:
        lines = over_the_month(runtime, lines, Month.parse(complete, "complete"))
    statement = Statement(
        id=runtime.new_id(),
        merchant=runtime.settings.gateways[gateway].merchant,
        gateway=gateway,
        filename="".join(filter(str.isprintable, filename))[-200:] or "statement",
        checksum=_checksum(
            file, lines, bool(hints.ignore or hints.meanings or saved.ignore or saved.meanings)
        )
        + (f" with all of {complete}" if complete else ""),
        complete=complete,
        columns=lines.table.headings,
        passed_over=lines.table.passed_over.sentences(),
        first_day=lines.first_day,
        last_day=lines.last_day,
        imported_by=actor,
        lines=0,
        already_counted=0,
        fee_differences=0,
        other_accounts={},
        not_billed=[],
        left_unknown={},
        summary={},
        totals=[],
        adopted_amounts={},
        created_at=runtime.clock.now(),
    )
    result = None
    while result is None:
        if not dry_run:
            await_turn(runtime, gateway)
        result = _match_and_store(runtime, copy(statement), lines, dry_run, adopt, progress, merchant)
    if save_mapping and not dry_run:
        with runtime.db.write() as tx:
            save_hints(tx, gateway, hints, result.id)
    return result


def _read(runtime: Runtime, gateway: str, file: IO[bytes], given: Hints, saved: Hints) -> Lines:
    def read(saved_columns: dict[str, str]) -> Lines:
        hints = Hints(
            saved_columns | dict(given.columns),
            given.date_order or saved.date_order,
            given.encoding or saved.encoding,
            given.ignore + saved.ignore,
            {**given.meanings, **saved.meanings, **given.meanings},  # the first that fits a word counts
        )
        return read_lines(file, runtime.gateways[gateway].capabilities, runtime.settings.timezone, hints)

    if any(saved.columns.values()):
        # A file in another layout than the saved one may still be one that we recognise.
        with suppress(UnknownColumns):
            return read(dict(saved.columns))
    return read({name: "" for name, heading in saved.columns.items() if not heading})


def _checksum(file: IO[bytes], lines: Lines, is_explained: bool) -> str:
    digest = hashlib.sha256(
        f"{sorted(lines.table.headings.items())} {lines.first_day} {lines.last_day}".encode()
    )
    if is_explained:
        digest.update(f"{len(lines)} {sum(lines.amounts)} {sorted(Counter(lines.types).items())}".encode())
    file.seek(0)
    while chunk := file.read(2**20):
        digest.update(chunk)
    return digest.hexdigest()


def await_turn(runtime: Runtime, gateway: str) -> None:
    """An account's imports and undos go one at a time, since each is matched against those before it."""
    for _ in range(WAIT_SECONDS * _LOOKS_A_SECOND):
        with runtime.db.read() as tx:
            other = tx.first(Statement, Statement.c.gateway == gateway, Statement.c.due_at.is_not(None))
        if other is None or finish(runtime, other.id):
            return
        if runtime.stopping.wait(1 / _LOOKS_A_SECOND):
            break
    raise Conflict(
        "import_under_way",
        say("another statement of {account} is being imported; try again later", account=gateway),
    )


def _match_and_store(
    runtime: Runtime,
    statement: Statement,
    lines: Lines,
    dry_run: bool,
    adopt: bool,
    progress: Progress | None,
    merchant: str | None,
) -> ImportResult | None:
    """None if another import got in between."""
    with runtime.db.snapshot() as tx:
        is_same = (Statement.c.checksum == statement.checksum) | Statement.c.checksum.startswith(
            read_again(statement)
        )
        earlier = tx.all(
            Statement,
            Statement.c.gateway == statement.gateway,
            is_same,
            COUNTS,
            order_by=[Statement.c.created_at, Statement.c.id],
        )
        seen = statements_of(tx, statement.gateway)
        match = (
            match_lines(runtime, tx, statement.gateway, lines, adopt, merchant)
            if adopt or not earlier
            else None
        )
        if match is None or (earlier and True not in match.adopted and not match.explained):
            its_own = (StatementLine.c.statement_id == earlier[-1].id, StatementLine.c.differs)
            page = read_lines_page(
                tx, *its_own, *lines_seen_by(earlier[-1], merchant), limit=SHOWN_DIFFERENCES
            )
            return _result(
                seen_by(earlier[-1], merchant), page.records, dry_run=dry_run, already_imported=True
            )
        if earlier:  # its lines take the place of those that had no payment the first time
            statement.checksum = f"{read_again(statement)} as {statement.id}"
        if statement.complete:
            judge_absent(runtime, tx, statement, match, Month.parse(statement.complete))
    vars(statement).update(match.figures())
    own = runtime.settings.accounts_of(statement.merchant)
    statement.is_anothers = any(account not in own for account in match.other_accounts)
    if not dry_run and not store(runtime, statement, match, seen, progress):
        return None
    result = _result(statement, match.differing_rows(statement), dry_run=dry_run, already_imported=False)
    return result.model_copy(update={"id": None}) if dry_run else result


def _result(statement: Statement, differing: Iterable[StatementLine], **flags: bool) -> ImportResult:
    differences = [view_line(line) for line in islice(differing, SHOWN_DIFFERENCES)]
    return ImportResult.model_validate(vars(statement) | flags | {"differences": differences})
