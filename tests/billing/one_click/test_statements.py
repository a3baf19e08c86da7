"""A page's payment that a statement tells of before a poll does."""

from tests.support.members import PAPER
from tests.support.site import DAY, HOUR, NUMBER
from tests.support.statements import imported, line, undo


def pay_unseen(site, after=0):
    page = PAPER | {"recurring": True, "recurring_amount": 9900, "return_url": "http://127.0.0.1/thanks"}
    site.shop.call("PUT", "/v1/one-click-configs/news", json=page)
    payment = site.shop.post("/v1/payments", method="one_click", config="news")
    site.clock.advance(seconds=after)
    site.sandbox.target365.one_click.pay("news", payment["id"], NUMBER)
    return payment


def subscribers(site):
    return [(row["msisdn"], row["status"]) for row in site.shop.all("/v1/subscriptions")]


def test_the_search_for_its_payer_outlasts_a_poll_that_fails(site):
    payment = pay_unseen(site)
    site.world.outages.add("target365")
    site.pass_time(4 * DAY)
    imported(site, line(payment))
    site.pass_time(2)
    site.world.outages.clear()
    site.pass_time(7 * HOUR)
    assert subscribers(site) == [(NUMBER, "active")]


def test_it_starts_its_subscription_once_a_stray_minus_is_undone(site):
    undo(site, imported(site, line(pay_unseen(site), amount=-9900)))
    site.pass_time(2, 60)
    assert subscribers(site) == [(NUMBER, "active")]


def test_a_page_that_was_paid_late_buys_no_day_that_was_over(site):
    payment = pay_unseen(site, after=2 * DAY)
    imported(site, line(payment, date="2027-01-13"))
    site.pass_time(2, 60)
    assert (site.reread(payment)["period"], subscribers(site)) == ("2027-01-13", [(NUMBER, "active")])
