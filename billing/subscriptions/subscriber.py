"""One number at one merchant, locked, with its subscriptions and its record."""

from dataclasses import dataclass

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import ConsentEvent
from billing.subscriptions.rules.subscriber import Service, same_service
from billing.subscriptions.tables import Subscription, SubscriptionStatus


@dataclass
class Subscriber:
    records: ConsentLog
    merchant: str
    msisdn: str
    subscriptions: list[Subscription]
    """In whatever status, oldest first."""

    @property
    def record(self) -> list[ConsentEvent]:
        return self.records.of(self.merchant, self.msisdn)

    @property
    def live(self) -> list[Subscription]:
        return [row for row in self.subscriptions if row.status != SubscriptionStatus.CANCELED]

    def live_for(self, service: Service) -> list[Subscription]:
        return [row for row in self.live if row is not service and same_service(row, service)]


def lock_all_numbers(tx: Transaction, merchant: str) -> None:
    tx.lock(f"subscribers:{merchant}")


def lock_subscribers(
    runtime: Runtime, tx: Transaction, merchant: str, numbers: list[str]
) -> dict[str, Subscriber]:
    """A stop and a sign-up from one number must see each other, whichever nodes they reach."""
    if len(numbers) == 1:
        tx.lock(f"subscribers:{merchant}", shared=True)
        tx.lock(f"subscriber:{merchant}:{numbers[0]}")
    else:
        lock_all_numbers(tx, merchant)
    return load_subscribers(runtime, tx, merchant, numbers, lock=True)


def lock_subscriber(runtime: Runtime, tx: Transaction, merchant: str, msisdn: str) -> Subscriber:
    return lock_subscribers(runtime, tx, merchant, [msisdn])[msisdn]


def load_subscribers(
    runtime: Runtime, tx: Transaction, merchant: str, numbers: list[str], lock: bool
) -> dict[str, Subscriber]:
    # Whoever adds to a subscription's record holds its row, so the record is read after the rows.
    rows = tx.where_in(Subscription, "msisdn", numbers, lock)
    records = ConsentLog(runtime, tx).load(numbers)
    found = {msisdn: Subscriber(records, merchant, msisdn, []) for msisdn in numbers}
    for row in sorted(rows, key=lambda row: (row.created_at, row.id)):
        if row.merchant == merchant:
            found[row.msisdn].subscriptions.append(row)
    return found
