"""All the recurring work, as one list."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from billing.gateways.protocol import AnyGateway
from billing.keywords.tables import Inbound
from billing.messages.sending import close_silent_messages, send_due_messages
from billing.messages.tables import Message
from billing.payments.charging import send_due_payments
from billing.payments.live_totals import discard_old_minutes
from billing.payments.tables import Payment
from billing.reversals.sending import send_reversals
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.claims import is_any_due
from billing.store.rows import Row
from billing.subscriptions.mass_declines import judge_declines
from billing.subscriptions.plans.notices import send_notices
from billing.subscriptions.plans.price_changes import spread_price_changes
from billing.subscriptions.renewals import bill
from billing.subscriptions.stops import end_consents
from billing.subscriptions.stops_file import empty_outbox
from billing.subscriptions.tables import Subscription
from billing.webhooks.delivery import deliver_events
from billing.webhooks.tables import Event
from reconciler.inbox.processing import process_inbox
from reconciler.inbox.tables import Callback
from reconciler.polling import check_due_payments
from reconciler.statements.store.batches import finish_stopped_imports
from service.alerts.delivery import deliver_alerts
from service.alerts.watches import watch_clock, watch_events, watch_trends
from service.console.uploads import discard_expired
from service.operations.clock_watch import follow_clock
from service.operations.damage import past_damage
from service.operations.stranded import reassign_stranded_work
from service.operations.tables import Alert
from service.privacy.retention import clear_old_callbacks, clear_old_texts
from service.scheduled_exports import write_due_exports

_MAX_ROUNDS = 10
_SIX_HOURS = 6 * 3600


@dataclass(frozen=True)
class Job:
    name: str
    run: Callable[[], int]
    """Does all that is due, and returns how many things that was."""
    lane: str = ""
    """The account or merchant that it calls. No lane waits for another."""
    every_seconds: float = 1
    reconciles: bool = True
    """Whether `strex-billing reconcile` runs it too."""
    woken_by: type[Row] | None = None
    """When this process or its web worker adds such a row, the job does not wait for its next turn."""


def all_jobs(runtime: Runtime) -> list[Job]:
    """A lane's jobs run in this order when they are run by hand."""
    settings, retention = runtime.settings, runtime.settings.retention
    jobs = [
        # The prefix keeps the lane apart from that of an account with the merchant's name.
        Job("webhook attempts", partial(deliver_events, runtime, name), f"webhooks:{name}", woken_by=Event)
        for name, merchant in settings.merchants.items()
        if merchant.webhook_url
    ]
    if settings.exports:
        jobs.append(Job("exports", partial(write_due_exports, runtime, settings.exports), "", 60, False))
    jobs += [job for gateway in runtime.gateways.values() for job in _jobs_of_account(runtime, gateway)]
    jobs.append(Job("waits moved", partial(follow_clock, runtime)))
    jobs.append(Job("callbacks", partial(process_inbox, runtime), every_seconds=0.2, woken_by=Callback))
    jobs.append(Job("prices changed", partial(past_damage, runtime, partial(spread_price_changes, runtime))))
    jobs.append(Job("lines copied to the stops_file", partial(empty_outbox, runtime)))
    jobs.append(Job("uploads discarded", partial(discard_expired, runtime), every_seconds=60))
    jobs.append(Job("live minutes discarded", partial(discard_old_minutes, runtime), "", _SIX_HOURS, False))
    if days := retention.callback_days:
        jobs.append(Job("callbacks cleared", partial(clear_old_callbacks, runtime, days), "", _SIX_HOURS))
    if days := retention.text_days:
        jobs.append(Job("texts cleared", partial(clear_old_texts, runtime, days), "", _SIX_HOURS))
    jobs.append(Job("stopped imports", partial(finish_stopped_imports, runtime), every_seconds=10))
    jobs.append(Job("stranded work", partial(reassign_stranded_work, runtime), every_seconds=60))
    if settings.alerts.urls:
        jobs += _jobs_of_alerts(runtime)
    return jobs


def _jobs_of_alerts(runtime: Runtime) -> Iterator[Job]:
    yield Job("alerts raised", partial(watch_clock, runtime), "alerts:clock", 5)
    yield Job("alerts raised", partial(watch_events, runtime), "alerts:events", 2)
    yield Job("alerts raised", partial(watch_trends, runtime), "alerts:trends", 20)
    for address in runtime.settings.alerts.addresses:
        deliver = partial(deliver_alerts, runtime, address)
        yield Job("alerts delivered", deliver, f"alerts:{address.id}", woken_by=Alert)


def _jobs_of_account(runtime: Runtime, gateway: AnyGateway) -> Iterator[Job]:
    def job(name: str, run: Callable[[Runtime, AnyGateway], int], due: Any = None, **options: Any) -> Job:
        """`due` is the column by which the job claims its rows."""

        def run_if_due() -> int:
            is_idle = due is not None and not is_any_due(runtime.db, due, gateway.name, runtime.clock.now())
            return 0 if is_idle else past_damage(runtime, partial(run, runtime, gateway))

        return Job(name, run_if_due, gateway.name, **options)

    yield job("message calls", send_due_messages, Message.c.due_at, woken_by=Message)
    yield job("message deadlines", close_silent_messages, Message.c.deadline_at, every_seconds=60)
    if gateway.capabilities.methods:
        yield job("charge calls", send_due_payments, Payment.c.send_at, woken_by=Inbound)
        yield job("payment checks", check_due_payments, Payment.c.check_at)
        yield job("rejections judged", judge_declines, every_seconds=5)
        yield job("subscribers told", send_notices, every_seconds=10)
        yield job("reversal checks", send_reversals, Reversal.c.due_at)
        yield job("renewals", bill, every_seconds=10, reconciles=False)
    if gateway.capabilities.keeps_consent:
        yield job("consents ended", end_consents, Subscription.c.release_at)


def run_until_idle(jobs: Sequence[Job], side_by_side: bool = True) -> Counter[str]:
    """Goes round again while there is work, since one job's work can make another's due."""
    lanes: dict[str, list[Job]] = {}
    for job in jobs:
        lanes.setdefault(job.lane, []).append(job)

    def run_lane(lane: list[Job]) -> Counter[str]:
        return Counter({job.name: job.run() for job in lane})

    done: Counter[str] = Counter({job.name: 0 for job in jobs})
    with ThreadPoolExecutor(len(lanes) or 1) as pool:
        for _ in range(_MAX_ROUNDS):
            # What calls nobody goes first, so that a stored report is read before its deadline is judged.
            this_round = run_lane(lanes.get("", []))
            calling = [lane for name, lane in lanes.items() if name]
            for counts in pool.map(run_lane, calling) if side_by_side else map(run_lane, calling):
                this_round.update(counts)
            done.update(this_round)
            if not this_round.total():
                break
    return done


def reconcile(runtime: Runtime, side_by_side: bool = True) -> Counter[str]:
    return run_until_idle([job for job in all_jobs(runtime) if job.reconciles], side_by_side)
