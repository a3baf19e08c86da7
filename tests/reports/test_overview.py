from datetime import date, timedelta

import pytest
import sqlalchemy as sa

from billing.payments.tables import Payment
from reports import overview
from reports.overview import Attention, build_overview
from sandbox.subscribers import Fate
from tests.support.books import go_to, hear, reverse, unanswered, with_fees
from tests.support.site import number_with


def test_takings_are_by_day_and_never_add_currencies(start):
    site = start(with_fees({"fixed": 100}))
    site.billed(amount=700)
    go_to(site, 2027, 1, 12, 9)
    site.billed()
    go_to(site, 2027, 2, 10, 9)
    reverse(site, site.billed(amount=2000))
    hear(site, site.pay(gateway="steam", msisdn="+358401234567", text="Kiitos", amount=300))

    kroner, euros = build_overview(site.runtime).takings
    days = list(kroner.billed_by_day.items())
    assert (len(days), days[0], days[-1]) == (30, (date(2027, 1, 12), 4900), (date(2027, 2, 10), 2000))
    booked = site.totals(first_day="2027-01-12")
    assert (kroner.gross, kroner.reversed, kroner.net) == (6900, 2000, booked["net"])
    assert (euros.currency, euros.gross) == ("EUR", 300)


def test_rates_and_reasons_are_of_the_latest_payments_that_have_a_final_word(site, monkeypatch):
    monkeypatch.setattr(overview, "SAMPLE_SIZE", 5)
    for fate in (Fate.TOO_YOUNG, Fate.BILLED, Fate.NO_FUNDS, Fate.BARRED, Fate.NO_FUNDS):
        site.pay(gateway="link", msisdn=number_with(fate))
        site.pass_time(2)
    unanswered(site)

    seen = build_overview(site.runtime)
    rates = [(rate.operator, rate.billed, rate.settled) for rate in seen.operators]
    assert (seen.sampled, rates) == (5, [("no.telenor", 1, 3), ("no.telia", 0, 1)])
    assert seen.failure_reasons == [("insufficient_funds", 2), ("subscriber_barred", 1)]


def test_attention_is_counted_up_to_a_limit(site, monkeypatch):
    assert build_overview(site.runtime).attention == Attention(0, 0, 0, 0, [])
    monkeypatch.setattr(overview, "COUNTED_UP_TO", 2)
    for _ in range(3):
        site.billed(text="Takk", msisdn=number_with(Fate.BILLED_NOT_DELIVERED))
    site.finance.post(f"/v1/payments/{site.billed(gateway='link')['id']}/reversal")
    site.pay(text="Takk", msisdn=number_with(Fate.DELIVERED_NOT_BILLED))
    site.pass_time(2)
    go_to(site, 2027, 3, 1, 7)
    unanswered(site)
    go_to(site, 2027, 3, 1, 9)
    unanswered(site)
    assert build_overview(site.runtime).attention == Attention(2, 1, 1, 1, ["2027-01", "2027-02"])


@pytest.mark.only_on("sqlite")
def test_ten_times_the_payments_a_day_cost_the_database_no_more_steps(site):
    template = site.billed()
    site.clock.advance(hours=2)
    steps = []

    @sa.event.listens_for(site.runtime.db.engine, "checkout")
    def count_steps(connection, *_):
        connection.set_progress_handler(lambda: steps.append(100), 100)

    def cost_with(numbers):
        with site.runtime.db.write() as tx:
            row = vars(tx.get(Payment, template["id"]))
            changes = (
                {
                    "id": str(number),
                    "created_at": row["created_at"] - timedelta(seconds=number),
                    "status": ("billed", "pending")[number % 2],
                }
                for number in numbers
            )
            tx.insert(Payment, [Payment(**row | change) for change in changes])
        steps.clear()
        build_overview(site.runtime)
        return sum(steps)

    small, large = cost_with(range(2500)), cost_with(range(2500, 25_000))
    assert 0 < large < small * 1.05
