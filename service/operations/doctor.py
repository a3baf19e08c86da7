"""Checks of an installation. None changes anything, or sends anything to a subscriber."""

import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from urllib.parse import urlsplit

import sqlalchemy as sa

from billing.clock_check import wrong_clock
from billing.errors import BillingError, InvalidInput
from billing.gateways.wire import Notice
from billing.holds.holding import active_holds
from billing.holds.tables import HoldReason
from billing.keys.tables import ApiKey, Role
from billing.money import format_amount
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.settings.service import Settings
from billing.settings.webhook_secret import weakness_of
from billing.store.schema import require_current_schema
from billing.store.transaction import Transaction
from billing.subscriptions.holds import waiting_under
from billing.subscriptions.stops_file import stops_file
from billing.subscriptions.tables import Installation, OutboxLine
from billing.webhooks.tables import EndpointHealth
from reports.workbook.sheets import has_fast_library
from service.operations.catalog import all_tables
from service.operations.contradictions import contradictions
from service.operations.findings import Finding, Level
from service.operations.gateway_checks import (
    check_account,
    check_keywords,
    check_public_url,
    check_reports,
    check_senders,
)
from service.operations.heartbeat import SchedulerState, count_schedulers, state_of
from service.operations.recovery import marks_behind
from service.operations.tables import Alert, Heartbeat

_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_MAX_SKEW_SECONDS = 5
_LOW_DISK_BYTES = 1 << 30
_SELDOM_SENT = {"price_change", "on_hold", "number_limit", "closed", "choose_amount", "unclear_stop"}
_WORK_COLUMNS = ("due_at", "check_at", "release_at", "deadline_at")


def examine(runtime: Runtime, config_file: Path) -> Iterator[Finding]:
    yield from _configuration(runtime.settings, config_file)
    yield from _rotations(runtime.settings)
    yield from _webhook_secrets(runtime.settings)
    yield from _test_numbers(runtime.settings)
    yield from _limits(runtime.settings)
    yield from _observed_accounts(runtime)
    yield from _notice_accounts(runtime)
    yield from _fee_rules(runtime)
    yield from _export_folder(runtime.settings)
    yield _stops_file(runtime)
    library = "the extra fast-workbook" if has_fast_library() else "XlsxWriter"
    yield Finding(Level.OK, "workbooks", f"they are written with {library}")
    try:
        require_current_schema(runtime.db)
        yield Finding(Level.OK, "database", "it is reached, and its schema is up to date")
        with runtime.db.read() as tx:
            yield from _sqlite(runtime.db.path) if runtime.db.path else _postgresql(runtime, tx)
            yield from _schedulers(runtime, tx)
            yield from (Finding(Level.PROBLEM, "configuration", one) for one in contradictions(runtime, tx))
            yield from _holds(runtime, tx)
            yield from _outbox(runtime, tx)
            yield from _alerts(runtime.settings, tx)
            yield from _webhook_addresses(runtime.settings, tx)
            yield from check_reports(runtime, tx)
            yield from check_senders(runtime, tx)
            if count_schedulers(tx, runtime.clock.now())[SchedulerState.RUNNING]:
                yield check_public_url(runtime.settings.public_url)
            yield from _keys(runtime.settings, tx)
            yield from _strays(tx, "gateway", list(runtime.settings.gateways))
            yield from _refunds_by_hand(tx, list(runtime.settings.gateways))
            yield from _strays(tx, "merchant", list(runtime.settings.merchants))
        for gateway in runtime.gateways.values():
            yield from check_keywords(runtime, gateway)
    except BillingError as error:
        yield Finding(Level.PROBLEM, "database", str(error))
    with ThreadPoolExecutor(8) as pool:
        yield from chain.from_iterable(pool.map(check_account, runtime.gateways.values()))
    with suppress(BillingError):  # a database that cannot be reached is named above
        if why := wrong_clock(runtime, list(runtime.gateways.values())):
            yield Finding(Level.PROBLEM, "clock", f"{why}, so it renews nothing and closes no month; run NTP")


def _configuration(settings: Settings, path: Path) -> Iterator[Finding]:
    yield Finding(Level.OK, "configuration", "every key is valid")
    if os.name == "posix" and path.exists() and path.stat().st_mode & 0o006:
        yield Finding(Level.WARNING, "configuration", f"every user can read its secrets; chmod 600 {path}")
    if not settings.gateways:
        yield Finding(Level.WARNING, "gateways", "none is configured")
    remote = {name: account for name, account in settings.gateways.items() if not _is_local(account.base_url)}
    if remote and _is_local(settings.public_url):
        yield Finding(Level.PROBLEM, "public_url", "it is a loopback address, which no vendor can call back")
    addresses = {f"gateways.{name}.base_url": account.base_url for name, account in remote.items()}
    for key, address in ({"public_url": settings.public_url} | addresses).items():
        if urlsplit(address).scheme == "http" and not _is_local(address):
            yield Finding(Level.WARNING, key, "secrets travel unencrypted over http://; use https://")
    if not settings.trusted_proxies and any(a.allowed_addresses for a in settings.gateways.values()):
        detail = "it is empty, so behind a proxy allowed_addresses would be held against the proxy's address"
        yield Finding(Level.WARNING, "trusted_proxies", detail)


def _rotations(settings: Settings) -> Iterator[Finding]:
    for name, account in settings.gateways.items():
        if account.previous_callback_token:
            detail = "it is still taken; remove it once the vendor has stopped using it"
            yield Finding(Level.WARNING, f"gateways.{name}.previous_callback_token", detail)
    for name, merchant in settings.merchants.items():
        if merchant.previous_webhook_secret:
            detail = "it still signs; remove it once the receiver has the new one"
            yield Finding(Level.WARNING, f"merchants.{name}.previous_webhook_secret", detail)


def _webhook_secrets(settings: Settings) -> Iterator[Finding]:
    for name, merchant in settings.merchants.items():
        if merchant.webhook_secret and (weakness := weakness_of(merchant.webhook_secret)):
            yield Finding(Level.WARNING, f"merchants.{name}.webhook_secret", weakness)


def _webhook_addresses(settings: Settings, tx: Transaction) -> Iterator[Finding]:
    for name, merchant in settings.merchants.items():
        if (
            merchant.webhook_url
            and (health := tx.get(EndpointHealth, name))
            and health.is_gone(merchant.webhook_url)
        ):
            detail = "it answered 410 Gone, so it is sent nothing; change it, or resend an event to try again"
            yield Finding(Level.PROBLEM, f"merchants.{name}.webhook_url", detail)


def _test_numbers(settings: Settings) -> Iterator[Finding]:
    for name, account in settings.gateways.items():
        if account.allow_test_numbers and not account.is_for_tests:
            detail = "a customer who types a test number gets the goods without paying; remove it"
            yield Finding(Level.WARNING, f"gateways.{name}.allow_test_numbers", detail)


def _limits(settings: Settings) -> Iterator[Finding]:
    for name, merchant in settings.merchants.items():
        if merchant.limits is None:
            detail = "there are none, so a program in a loop can charge one number without end"
            yield Finding(Level.WARNING, f"merchants.{name}.limits", detail)


def _holds(runtime: Runtime, tx: Transaction) -> Iterator[Finding]:
    """One that a person has asked for is no fault of the installation."""
    for hold in active_holds(tx):
        waiting = waiting_under(runtime, tx, hold)
        sums = "".join(f", {format_amount(amount, code)}" for code, amount in waiting.amounts.items())
        parts = (
            "one number" if name == "msisdn" else f"{name} {value}" for name, value in hold.scope.items()
        )
        detail = (
            f"it holds {', '.join(parts) or 'everything'} ({hold.reason}), and {waiting.count} charge(s) "
            f"wait{sums}; see `strex-billing holds list`"
        )
        is_asked_for = hold.reason in (HoldReason.REQUESTED, HoldReason.IMPORT_UNDO)
        yield Finding(Level.WARNING if is_asked_for else Level.PROBLEM, f"hold {hold.id}", detail)


def _outbox(runtime: Runtime, tx: Transaction) -> Iterator[Finding]:
    if tx.first(Installation) and marks_behind(runtime):
        detail = "the database is behind it, and so has been rolled back; run `strex-billing migrate`"
        yield Finding(Level.PROBLEM, "stops_file", detail)
    if lines := tx.count(OutboxLine, OutboxLine.c.line.is_not(None)):
        detail = f"{lines} line(s) wait in the outbox, and a restore would lose them"
        yield Finding(Level.WARNING, "stops_file", detail)


def _alerts(settings: Settings, tx: Transaction) -> Iterator[Finding]:
    for address in settings.alerts.addresses:
        waiting = tx.all(Alert, Alert.c.address == address.id, order_by=[Alert.c.id])
        if waiting and waiting[0].error:
            detail = (
                f"{waiting[0].error}, and {len(waiting)} alert(s) wait, "
                f"since {waiting[0].created_at:%F %T} UTC; try `strex-billing alerts test`"
            )
            yield Finding(Level.PROBLEM, address.name, detail)
        else:
            yield Finding(Level.OK, address.name, f"{len(waiting) or 'no'} alert(s) wait")


def _observed_accounts(runtime: Runtime) -> Iterator[Finding]:
    for name, account in runtime.settings.gateways.items():
        if day := account.observe_until:
            detail = (
                f"it is observing until {day}: nothing is sent there before that day, and from it we bill"
                if runtime.is_observing(name)
                else f"it was observed, and this service has billed since {day}"
            )
            yield Finding(Level.OK, f"gateways.{name}.observe_until", detail)


def _notice_accounts(runtime: Runtime) -> Iterator[Finding]:
    """A notice that an account refuses is only stored as failed, so nobody would hear of it."""
    for name, gateway in runtime.gateways.items():
        merchant = runtime.merchant(gateway.account.merchant)
        is_used = merchant.notice_gateway == name if merchant.notice_gateway else gateway.capabilities.methods
        if is_used and any(merchant.notices.model_dump(exclude=_SELDOM_SENT).values()):
            try:
                gateway.check_notice(Notice(id="", msisdn="", text="Test"))
            except InvalidInput as error:
                yield Finding(Level.WARNING, f"gateways.{name}", f"its notices will fail: {error.problem}")


def _fee_rules(runtime: Runtime) -> Iterator[Finding]:
    """A misspelt business model books the wrong fee, and booked fees stay."""
    for name, gateway in runtime.gateways.items():
        known = sorted({category.business_model or "" for category in gateway.categories.all()} - {""})
        for rule in gateway.account.fees:
            if rule.business_model not in (None, *known):
                detail = f"no category has the business model {rule.business_model!r}; use {', '.join(known)}"
                yield Finding(Level.WARNING, f"gateways.{name}.fees", detail)


def _stops_file(runtime: Runtime) -> Finding:
    if (path := stops_file(runtime)) is None:
        return Finding(
            Level.WARNING, "stops_file", "none is set, so after a restore the stops must be entered again"
        )
    detail = f"{path} cannot be written, so a restore would lose stops"
    try:
        if runtime.stops_disk.run(partial(_can_be_written, path)):
            return Finding(Level.OK, "stops_file", f"stops are copied to {path}")
    except OSError as error:
        detail += f" ({error.strerror})"
    return Finding(Level.PROBLEM, "stops_file", detail)


def _can_be_written(path: Path) -> bool:
    if not path.exists():
        return os.access(path.parent, os.W_OK)
    # Its permissions may be known while opening it hangs.
    os.close(os.open(path, os.O_WRONLY | os.O_APPEND))
    return True


def _export_folder(settings: Settings) -> Iterator[Finding]:
    if settings.exports:
        folder = settings.exports.folder
        nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            yield Finding(Level.PROBLEM, "exports.folder", f"{nearest} is not a writable folder")


def _is_local(address: str) -> bool:
    return urlsplit(address).hostname in _LOOPBACK


def _sqlite(path: Path) -> Iterator[Finding]:
    free = shutil.disk_usage(path.parent).free
    yield Finding(Level.OK if free >= _LOW_DISK_BYTES else Level.WARNING, "disk", f"{free >> 20} MB is free")


def _postgresql(runtime: Runtime, tx: Transaction) -> Iterator[Finding]:
    for setting in ("fsync", "synchronous_commit"):
        if tx.execute(sa.select(sa.func.current_setting(setting))).scalar_one() == "off":
            yield Finding(Level.PROBLEM, "database", f"{setting} is off, so a crash can lose payments")
    theirs = tx.execute(sa.select(sa.func.clock_timestamp())).scalar_one()
    skew = abs((theirs - runtime.clock.now()).total_seconds())
    if skew > _MAX_SKEW_SECONDS:
        detail = f"it is {skew:.0f} s from the database's, and leases need them to agree; run NTP on both"
        yield Finding(Level.PROBLEM, "clock", detail)


def _schedulers(runtime: Runtime, tx: Transaction) -> Iterator[Finding]:
    heartbeats = tx.all(Heartbeat, order_by=[Heartbeat.c.id])
    if not heartbeats:
        yield Finding(Level.WARNING, "scheduler", "none is running; start `strex-billing serve` or `worker`")
    for heartbeat in heartbeats:
        level, detail = {
            SchedulerState.RUNNING: (Level.OK, "is running"),
            SchedulerState.STUCK: (
                Level.PROBLEM,
                f"is stuck in the job '{heartbeat.stuck_job}'; see its log",
            ),
            SchedulerState.DEAD: (Level.WARNING, f"was last heard from at {heartbeat.beat_at:%F %T} UTC"),
        }[state_of(heartbeat, runtime.clock.now())]
        yield Finding(level, "scheduler", f"{heartbeat.id} {detail}")


def _keys(settings: Settings, tx: Transaction) -> Iterator[Finding]:
    active = tx.all(ApiKey, ApiKey.c.revoked_at.is_(None))
    charging = {key.merchant for key in active if key.role == Role.MERCHANT}
    lacking = [f"--merchant {name}" for name in settings.merchants if name not in charging]
    if not settings.console.oidc and all(key.role != Role.FINANCE for key in active):
        lacking.append("--role finance")
    for option in lacking:
        yield Finding(Level.WARNING, "keys", f"one is missing; run `strex-billing keys create {option}`")


def _strays(tx: Transaction, column: str, configured: list[str]) -> Iterator[Finding]:
    """Rows outlive their section in the configuration, and nothing then does the work that they wait for."""
    stored: defaultdict[str, list[str]] = defaultdict(list)
    waiting: defaultdict[str, list[str]] = defaultdict(list)
    for table in all_tables():
        if column not in table.c:
            continue
        owner = table.c[column]
        # A message keeps its `send_at` for good.
        names = _WORK_COLUMNS + (("send_at",) if table.name == "payments" else ())
        due = [sa.func.count(table.c[name]) for name in names if name in table.c]
        strays = (
            sa.select(owner, sa.func.count(), *due).where(owner.not_in(["", *configured])).group_by(owner)
        )
        for name, rows, *unfinished in tx.execute(strays):
            stored[name].append(f"{rows} in {table.name}")
            if any(unfinished):
                waiting[name].append(f"{sum(unfinished)} in {table.name}")
    for name, places in sorted(stored.items()):
        detail = f"it is no longer configured, and has rows ({', '.join(places)})"
        if name in waiting:
            detail += f". Some are unfinished ({', '.join(waiting[name])}): put it back"
            yield Finding(Level.PROBLEM, f"{column}s.{name}", detail)
        else:
            yield Finding(Level.WARNING, f"{column}s.{name}", detail)


def _refunds_by_hand(tx: Transaction, configured: list[str]) -> Iterator[Finding]:
    left = (Reversal.c.status == ReversalStatus.MANUAL, Reversal.c.gateway.not_in(configured))
    for name, count in sorted(Counter(reversal.gateway for reversal in tx.all(Reversal, *left)).items()):
        yield Finding(Level.WARNING, "reversals", f"{count} of {name} must be refunded by hand, or dismissed")
