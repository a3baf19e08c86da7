"""The filters of the payment list, which also choose the payments of a bulk reversal."""

import sqlalchemy as sa
from pydantic import Field

from billing.facts import FailureCode, Method
from billing.keywords.words import sought_keyword
from billing.ledger.days import Day
from billing.msisdn import normalize_msisdn
from billing.payments.tables import NONE, Payment, PaymentStatus
from billing.store.transaction import Condition
from billing.subscriptions.tables import BillingRun, Subscription
from service.web.context import runtime
from service.web.lists import OwnedQuery, filters

_OR_NONE = Field(default=None, description=f"`{NONE}` finds those that have none")


class PaymentFilter(OwnedQuery):
    status: PaymentStatus | None = None
    method: Method | None = None
    gateway: str | None = None
    msisdn: str | None = None
    reference: str | None = None
    gateway_ref: str | None = None
    subscription_id: str | None = None
    failure_code: FailureCode | None = None
    delivered: bool | None = None
    currency: str | None = None
    operator: str | None = None
    service_code: str | None = None
    business_model: str | None = None
    run_id: str | None = None
    import_id: str | None = None
    plan: str | None = _OR_NONE
    keyword: str | None = _OR_NONE
    campaign: str | None = _OR_NONE
    period_end: Day | None = None

    def beside_its_columns(self) -> list[Condition]:
        """What `filters` cannot tell from the fields' names. Call it first: it also normalises the number."""
        self.msisdn = self.msisdn and normalize_msisdn(self.msisdn)
        if self.keyword:
            self.keyword = sought_keyword(self.keyword)
        where: list[Condition] = []
        if self.import_id is not None:
            members = sa.select(Subscription.c.id).where(Subscription.c.import_id == self.import_id)
            # Another system's charges are not the import's doing.
            where += [Payment.c.subscription_id.in_(members), Payment.c.method != Method.EXTERNAL]
        if self.run_id:
            with runtime().db.read() as tx:
                if run := tx.get(BillingRun, self.run_id):  # so that the index of times is used
                    where.append(Payment.c.created_at.between(run.created_at, run.updated_at))
        return where

    def for_reversal(self) -> list[Condition]:
        """Those that a crashed try has reversed are no longer `billed`, and must still be counted."""
        asked = self.model_copy(update={"status": None}) if self.status == PaymentStatus.BILLED else self
        return [*asked.beside_its_columns(), *filters(Payment, asked)]
