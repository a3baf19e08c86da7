"""What is watched. Each query reads open work or the latest rows, however long the history is."""

import os
import socket
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from functools import partial

import sqlalchemy as sa
import structlog

from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.clock_check import wrong_clock
from billing.facts import Method
from billing.gateways.steam.adapter import Steam
from billing.holds.holding import active_holds
from billing.holds.tables import Hold, HoldReason, HoldStatus
from billing.money import format_amount
from billing.payments.tables import Payment, PaymentStatus
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from service.alerts.delivery import AlertLevel, readdress_strays, shared_time
from service.alerts.incidents import Change, announce, ending, open_incidents
from service.alerts.rules import LATEST_NUMBERS, Attempt, is_failing, is_low
from service.operations.silence import have_stopped, last_report_at, unreported_calls, why_silent
from service.operations.tables import Incident
from service.redaction import Redactor

log = structlog.get_logger()

_OWN_REASONS = (HoldReason.MASS_DECLINE, HoldReason.UNUSUAL_PRICE, HoldReason.COPY)
_RECENT_HOLDS = timedelta(days=1)
_LATEST_PAYMENTS = 5000
_TIME_TO_SETTLE = timedelta(minutes=1)
_OTHERS_WORD_LASTS = timedelta(minutes=1)
_NOTE_HOUR = 8


def watch_events(runtime: Runtime) -> int:
    """For what is cheap to look for. Returns how many alerts were queued."""
    return sum(announce(runtime, partial(look, runtime)) for look in (_holds, _credentials))


def watch_trends(runtime: Runtime) -> int:
    readdress_strays(runtime)
    if wrong_clock(runtime):  # all of these go by the time, and are left to the other nodes
        return 0
    return sum(announce(runtime, partial(look, runtime)) for look in (_reports, _operators, _daily_note))


def _holds(runtime: Runtime, tx: Transaction) -> Iterator[Change]:
    """A recent one is told of even if it was released before anyone looked."""
    recent = tx.all(
        Hold, Hold.c.created_at > shared_time(runtime, tx) - _RECENT_HOLDS, Hold.c.reason.in_(_OWN_REASONS)
    )
    told = tx.where_in(Hold, "id", list(open_incidents(tx, "hold")))
    holds = {
        f"hold:{one.id}": one for one in (*told, *recent, *active_holds(tx)) if one.reason in _OWN_REASONS
    }
    incidents = {row.id: row for row in tx.where_in(Incident, "id", list(holds))}
    for key, hold in holds.items():
        incident = incidents.get(key)
        if incident is None:
            clean = Redactor(runtime.settings).redact_for_alert
            scope = ", ".join(f"{name} {value}" for name, value in hold.scope.items()) or "everything"
            incident = Incident(id=key, is_open=True, title=f"Charges are on hold ({hold.reason})")
            body = f"Hold {hold.id} covers {clean(scope)}. {clean(hold.note)}\nFinance can release it."
            yield Change(key, True, incident.title, body)
        if incident.is_open and hold.status == HoldStatus.RELEASED:
            note = Redactor(runtime.settings).redact_for_alert(f"{hold.released_by}: {hold.release_note}")
            yield ending(incident, f"Hold {hold.id} was released by {note}")


def _credentials(runtime: Runtime, tx: Transaction) -> Iterator[Change]:
    subjects = [f"account:{name}" for name in runtime.gateways]
    cases = tx.all(Case, Case.c.subject.in_(subjects), Case.c.kind == CaseKind.GATEWAY_CREDENTIALS)
    refused = {case.gateway for case in cases if case.status == CaseStatus.OPEN}
    told = open_incidents(tx, "credentials")
    for name in sorted(refused - told.keys()):
        body = f"Nothing is charged or sent there. Check the credentials in [gateways.{name}]."
        yield Change(f"credentials:{name}", True, f"{name} refuses our credentials", body)
    for name in sorted(told.keys() - refused):
        yield ending(told[name], f"The case about the credentials of {name} is closed.")


def _reports(runtime: Runtime, tx: Transaction) -> Iterator[Change]:
    told, unreported = open_incidents(tx, "reports"), unreported_calls(runtime, tx)
    for name in runtime.gateways:
        if incident := told.get(name):
            # Only a report ends it. The count also falls as the unreported calls grow old.
            last = last_report_at(tx, name)
            if last and last != incident.as_of and not have_stopped(unreported[name]):
                yield ending(incident, f"Reports from {name} are coming again.")
        elif have_stopped(unreported[name]):
            title, body = f"Reports from {name} have stopped", f"{name}: {why_silent(unreported[name])}."
            yield Change(f"reports:{name}", True, title, body, last_report_at(tx, name))


def _latest_attempts(runtime: Runtime, tx: Transaction) -> dict[tuple[str, str], list[Attempt]]:
    """By account and operator, newest first. Under no operator are the faults that name none."""
    columns = (Payment.c[name] for name in ("gateway", "operator", "method", *Attempt._fields))
    latest = sa.select(*columns).where(Payment.c.created_at <= runtime.clock.now() - _TIME_TO_SETTLE)
    latest = latest.order_by(Payment.c.created_at.desc(), Payment.c.id.desc()).limit(_LATEST_PAYMENTS)
    rows = [row for row in tx.execute(latest) if row.method != Method.EXTERNAL]
    operators: defaultdict[str, set[str]] = defaultdict(set)
    for row in rows:
        operators[row.gateway].update(("", row.operator or ""))
    groups: defaultdict[tuple[str, str], list[Attempt]] = defaultdict(list)
    for account, operator, _, *fields in rows:
        attempt = Attempt(*fields)
        if operator:
            counts_for = {operator} if attempt.is_fault else {operator, ""}
        else:  # one that is pending may turn out to be any operator's
            counts_for = operators[account] if attempt.status == PaymentStatus.PENDING else {""}
        for name in counts_for:
            groups[account, name].append(attempt)
    return groups


def _operators(runtime: Runtime, tx: Transaction) -> Iterator[Change]:
    groups = _latest_attempts(runtime, tx)
    keys = {group: "operator:{}/{}".format(*group) for group in groups}
    incidents = {row.id: row for row in tx.where_in(Incident, "id", list(keys.values()))}
    for (account, operator), attempts in groups.items():
        key = keys[account, operator]
        incident = incidents.get(key) or Incident(id=key)
        failing = is_failing(one for one in attempts if not incident.as_of or one.created_at > incident.as_of)
        if failing and not incident.is_open:
            whose = f" to {Redactor(runtime.settings).redact_for_alert(operator)}" if operator else ""
            body = (
                f"Most of the latest {LATEST_NUMBERS} numbers failed, and not for lack of funds. "
                f"Ask the vendor. Meanwhile, a hold on {account} uses up no retries."
            )
            yield Change(
                key, True, f"Charges{whose} through {account} are failing", body, attempts[0].created_at
            )
        elif failing is False and incident.is_open:
            yield ending(incident, "The latest charges have gone through.", attempts[0].created_at)


def _daily_note(runtime: Runtime, tx: Transaction) -> Iterator[Change]:
    now = runtime.clock.now().astimezone(runtime.settings.timezone)
    key = f"note:{now.date()}"
    if now.hour >= _NOTE_HOUR and not tx.get(Incident, key):
        body = "\n".join(_waiting_for_finance(tx)) or None
        yield Change(key, False, f"Waiting for finance on {now.date()}", body, level=AlertLevel.INFO)


def _waiting_for_finance(tx: Transaction) -> Iterator[str]:
    if holds := active_holds(tx):
        yield f"Active holds: {len(holds)}"
    cases = sa.select(Case.c.kind, sa.func.count()).where(Case.c.status == CaseStatus.OPEN)
    for kind, count in tx.execute(cases.group_by(Case.c.kind).order_by(Case.c.kind)):
        yield f"Open cases, {kind}: {count}"
    currency = Reversal.c.currency
    sums = sa.select(currency, sa.func.count(), sa.func.sum(Reversal.c.amount)).group_by(currency)
    for status, what in ((ReversalStatus.PROPOSED, "to approve"), (ReversalStatus.MANUAL, "to pay by hand")):
        for code, count, total in tx.execute(sums.where(Reversal.c.status == status).order_by(currency)):
            yield f"Refunds {what}: {count}, for {format_amount(int(total), code)}"


def watch_clock(runtime: Runtime) -> int:
    """Each host speaks for its own clock. The gateways are asked only to learn that it is right again."""
    if not runtime.settings.alerts.urls:
        return 0
    host, process = socket.gethostname(), f"{os.getpid()}/{id(runtime)}"
    key = f"clock:{host}"
    with runtime.db.read() as tx:
        was_wrong = host in open_incidents(tx, "clock")
    gateways = list(runtime.gateways.values())
    why = wrong_clock(runtime, gateways if was_wrong else ())
    is_unheard = any(one.http.is_unreached for one in gateways) and not any(
        one.http.their_time for one in gateways
    )

    def look(tx: Transaction) -> Iterator[Change]:
        incident, now = open_incidents(tx, "clock").get(host), shared_time(runtime, tx)
        if why:
            body = f"On {host}, {why}. It starts no renewal and closes no month until the clock is set right."
            yield Change(key, True, f"The clock of {host} is wrong", None if incident else body, now, process)
        elif incident and was_wrong and not is_unheard:
            # Containers can share a host's name, and one that is right must not speak for another.
            is_stale = abs(now - (incident.as_of or now)) > _OTHERS_WORD_LASTS
            if incident.seen_by == process or is_stale:
                yield ending(incident, f"The clock of {host} is right again.")

    return announce(runtime, look)


def watch_credit(runtime: Runtime) -> None:
    """The credit is told only in replies, which any process may get."""
    for gateway in runtime.gateways.values() if runtime.settings.alerts.urls else ():
        if isinstance(gateway, Steam):
            gateway.on_credit = partial(_note_credit, runtime, gateway)


def _note_credit(runtime: Runtime, gateway: Steam, credit: int | None) -> None:
    name, low = gateway.name, is_low(credit, gateway.account.low_credit, gateway.account.connections)

    def look(tx: Transaction) -> Iterator[Change]:
        incident = open_incidents(tx, "credit").get(name)
        if low and not incident:
            body = f"Steam says that {credit} is left. At 0, nothing is charged or sent there."
            yield Change(f"credit:{name}", True, f"The credit of {name} is low", body)
        elif low is False and incident:
            yield ending(incident, f"{name} has enough credit again.")

    try:
        announce(runtime, look)
    except Exception:  # the reply must still be recorded, and the next one tells the credit again
        log.exception("credit_not_noted", gateway=name)
