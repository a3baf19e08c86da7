"""What an import is asked to do, and what it did."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.calendar import Interval
from billing.subscriptions.tables import Subscription


@dataclass(frozen=True)
class ImportOptions:
    merchant: str
    gateway: str | None
    plan: str | None
    filename: str
    actor: str
    dry_run: bool = False
    add_similar: bool = False
    check_consents: bool = False


@dataclass
class ImportSummary:
    id: str
    passed_over: list[str]
    new: int = 0
    known: int = 0
    """Subscribers that are here already, and rows that repeat another."""
    due_at_once: int = 0
    amounts: Counter[tuple[Interval, str]] = field(default_factory=Counter)
    """What the new ones pay each period, by interval and currency."""
    left_out: list[str] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    ended: int = 0
    stops: int = 0
    """These two come from an export alone."""

    def count(self, draft: Subscription, today: date) -> None:
        if draft.canceled_at:
            self.ended += 1
            return
        self.new += 1
        self.due_at_once += lifecycle.is_running(draft) and draft.next_period <= today
        self.amounts[draft.interval, draft.currency] += draft.amount

    def leave_out(self, row: int, msisdn: str, why: str) -> None:
        self.left_out.append(f"row {row}, {msisdn}: {why}")
