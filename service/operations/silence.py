"""Whether reports have stopped coming, as they do when `public_url` is wrong."""

from collections import Counter
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.facts import Method
from billing.messages.tables import Message
from billing.payments.tables import CHARGED, Payment, PaymentStatus, Step
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.inbox.tables import Callback, CallbackKind

REPORT_WITHIN = timedelta(minutes=10)
_LATEST_ROWS = 5000
"""Only so many of each kind are looked at, so the cost does not grow with the history."""
_PHONES_THAT_MAY_BE_OFF = 4


def have_stopped(unreported: int) -> bool:
    return unreported > _PHONES_THAT_MAY_BE_OFF


def why_silent(unreported: int) -> str:
    return (
        f"reports have stopped: none has come for the latest {unreported} sent. "
        "Check public_url, allowed_addresses, and the callback address that the vendor has"
    )


def last_report_at(tx: Transaction, account: str) -> datetime | None:
    newest = tx.execute(sa.select(sa.func.max(Callback.c.id))).scalar() or 0
    is_report = Callback.c.gateway == account, Callback.c.kind == CallbackKind.DLR
    reports = sa.select(Callback.c.received_at).where(Callback.c.id > newest - _LATEST_ROWS, *is_report)
    return tx.execute(reports.order_by(Callback.c.id.desc()).limit(1)).scalar()


def unreported_calls(runtime: Runtime, tx: Transaction) -> Counter[str]:
    """For each account, the charges and messages since its last report that should have had one by now."""
    now, newest = runtime.clock.now(), tx.execute(sa.select(sa.func.max(Callback.c.id))).scalar() or 0
    callbacks = sa.select(Callback.c.gateway, Callback.c.kind, Callback.c.received_at)
    heard = tx.execute(callbacks.where(Callback.c.id > newest - _LATEST_ROWS).order_by(Callback.c.id)).all()
    last_report = {account: at for account, kind, at in heard if kind == CallbackKind.DLR}
    known_since = heard[0].received_at if heard and newest > _LATEST_ROWS else None

    # A poll can settle a payment, so one that is billed may still lack its report.
    is_watched = (Payment.c.step == Step.WATCH) | (Payment.c.status == PaymentStatus.UNKNOWN)
    is_taken = Payment.c.status.in_(CHARGED) | (is_watched & ~Payment.c.doubted)
    # A gateway that can be asked reports on nothing but what goes out as an SMS.
    asked = [name for name, gateway in runtime.gateways.items() if gateway.capabilities.polls]
    is_reported = (Payment.c.method == Method.PREMIUM_SMS) | Payment.c.gateway.not_in(asked)
    count: Counter[str] = Counter()
    for model, sent_at, expects_report in (
        (Payment, Payment.c.created_at, is_taken & is_reported & Payment.c.called_at.is_not(None)),
        (Message, Message.c.sent_at, sa.true()),
    ):
        calls = sa.select(model.c.gateway, sent_at, expects_report).where(sent_at <= now - REPORT_WITHIN)
        for account, at, is_expected in tx.execute(calls.order_by(sent_at.desc()).limit(_LATEST_ROWS)):
            since = last_report.get(account, known_since)
            count[account] += bool(is_expected and (since is None or at > since))
    return +count
