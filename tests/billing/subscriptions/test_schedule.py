"""What the API says will be charged, beside what the phone is charged."""

import pytest
import sqlalchemy as sa

from billing.keys.tables import Role
from billing.subscriptions.repository import Repository, access_of
from billing.subscriptions.tables import Subscription
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.members import (
    OTHER,
    act,
    bill_through,
    bill_with_fault,
    bind_paper,
    charges,
    history,
    link_report,
    member,
    on_plan,
    patch,
    put_plan,
    reversals,
    sign_up_by_code,
    text,
)
from tests.support.site import DAY, NUMBER, open_site
from tests.support.statements import imported, line

YEAR = {"amount": 99000, "interval": "yearly", "description": "Årsavisen"}


def schedule(site, subscription):
    return site.shop.get(f"/v1/subscriptions/{subscription['id']}/schedule")["data"]


def coming(site, subscription, count=2):
    return [(row["charge_on"][5:], row["amount"]) for row in schedule(site, subscription)[:count]]


def access(site, msisdn=NUMBER, **filters):
    found = site.shop.get(f"/v1/subscribers/{msisdn}/access", **filters)["data"]
    return [(row["has_access"], row["until"]) for row in found]


def bill_texts(site, subscription):
    return [(row["description"], row["amount"]) for row in site.payments_of(subscription)]


def set_price(site, amount, starts_on="2027-01-11", **fields):
    return site.shop.post(
        "/v1/plans/avis/prices", amount=amount, starts_on=starts_on, existing=True, **fields
    )


def withdraw(site, change):
    site.shop.post(f"/v1/plans/avis/prices/{change['id']}/withdraw")
    site.pass_time(0, 2)


def refund(site, subscription):
    site.finance.post(f"/v1/payments/{site.payments_of(subscription)[-1]['id']}/reversal")
    site.pass_time(2, 10)


def test_the_schedule_has_twelve_charges_and_is_its_merchants_alone(site):
    subscription = member(site, next_charge_on="2027-01-31")
    rows = schedule(site, subscription)
    assert (len(rows), subscription["next_amount"], subscription["paid_until"]) == (12, 9900, "2027-01-31")
    assert rows[1] == {
        **{"charge_on": "2027-02-28", "period": "2027-02-28", "period_end": "2027-03-31", "amount": 9900},
        **{"currency": "NOK", "interval": "monthly", "plan": None, "description": "Nettavisen"},
    }
    assert site.rival.request("GET", f"/v1/subscriptions/{subscription['id']}/schedule").status_code == 404
    assert site.rival.get(f"/v1/subscribers/{NUMBER}/access")["data"] == []


def test_the_morning_run_of_the_day_that_the_sms_names_has_the_new_price(site):
    put_plan(site)
    subscription = on_plan(site, next_charge_on="2027-02-10")
    assert set_price(site, 12900, dry_run=True)["first_charge_on"] == "2027-02-10"
    set_price(site, 12900)
    site.pass_time(0, 2)
    assert (site.texts_to()[0][:14], site.subscription(subscription)["next_amount"]) == (
        "Fra 10.02.2027",
        12900,
    )
    site.bill_on("2027-02-10", hour=8)
    assert (charges(site), reversals(site)) == ([("02-10", 12900)], [])


@pytest.mark.parametrize(("agreed", "first_day"), [(True, "01-15"), (False, "02-10")])
def test_a_yearly_member_who_moves_to_monthly_buys_no_other_year(site, agreed, first_day):
    put_plan(site), put_plan(site, "year", **YEAR)
    subscription = on_plan(site, "year", next_charge_on="2027-01-15")
    assert patch(site, subscription, plan="avis", agreed=agreed)["next_charge_on"] == f"2027-{first_day}"
    site.pass_time(0, 2)
    site.bill_on("2027-01-15")
    site.bill_on("2027-02-10")
    assert (charges(site), reversals(site), len(site.texts_to())) == ([(first_day, 9900)], [], not agreed)
    assert [one["how"] for one in history(site) if one["kind"] == "consent"] == [
        "existing",
        *["agreed"] * agreed,
    ]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("agreed", "billed"),
    [(True, [("Årsavisen", 99000)]), (False, [("Nettavisen", 9900), ("Årsavisen", 99000)])],
)
def test_a_change_of_plan_in_a_trial(site, agreed, billed):
    put_plan(site, trial_days=14), put_plan(site, "year", **YEAR)
    subscription = on_plan(site)
    patch(site, subscription, plan="year", agreed=agreed)
    site.pass_time(0, 2)
    bill_through(site, "2027-04-01")
    assert (charges(site)[0][0], bill_texts(site, subscription)) == ("01-25", billed)


@pytest.mark.only_on("sqlite")
def test_an_introductory_price_stays_with_its_own_plans_text_also_in_another_installation(site, tmp_path):
    (
        put_plan(site, intro={"amount": 100, "periods": 3}),
        put_plan(site, "pluss", amount=29900, description="Pluss"),
    )
    subscription = on_plan(site, next_charge_on="2027-01-15")
    patch(site, subscription, plan="pluss")
    act(site, member(site, msisdn=OTHER), "pause", until="2027-01-21", keep_paid_days=True)
    site.pass_time(0, 2)
    site.command("subscriptions", "export", "--merchant", "acme", "--output", tmp_path / "out.csv")
    (tmp_path / "new").mkdir()
    with open_site(f"sqlite:///{tmp_path}/new/billing.db", tmp_path / "new", seed=1) as other:
        other.command("subscriptions", "import", tmp_path / "out.csv", "--merchant", "acme")
        for either in (site, other):
            either.pass_time(0, 2)
            bill_through(either, "2027-03-15")
            (own,) = either.shop.all("/v1/subscriptions", msisdn=NUMBER)
            assert bill_texts(either, own) == [("Nettavisen", 100), ("Pluss", 29900), ("Pluss", 29900)]
            assert charges(either, OTHER)[0] == ("01-25", 9900)


@pytest.mark.only_on("sqlite")
def test_agreeing_afterwards_ends_the_wait_and_is_logged_once(site):
    put_plan(site), put_plan(site, "pluss", amount=29900, description="Pluss")
    subscription = on_plan(site, next_charge_on="2027-01-15")
    assert patch(site, subscription, plan="pluss")["next_amount"] == 9900
    for _ in range(2):
        assert patch(site, subscription, plan="pluss", agreed=True)["next_amount"] == 29900
    site.pass_time(0, 2)
    assert (site.texts_to(), sum(one["kind"] == "consent" for one in history(site))) == ([], 2)
    with pytest.raises(RuntimeError, match=r'422.*"field": "agreed"'):
        patch(site, subscription, agreed=True)


@pytest.mark.only_on("sqlite")
def test_a_cut_by_mistake_that_is_put_right_at_once_leaves_no_trace_on_the_phone(site):
    subscription = member(site)
    assert patch(site, subscription, amount=990)["amount"] == 990
    assert patch(site, subscription, amount=9900) == subscription
    site.pass_time(0, 2)
    site.bill_on("2027-01-15")
    assert (charges(site), site.texts_to()) == ([("01-15", 9900)], [])


def test_a_plans_cut_is_withdrawn_for_those_who_have_not_paid_it(site):
    put_plan(site)
    on_plan(site, next_charge_on="2027-01-11"), on_plan(site, msisdn=OTHER, next_charge_on="2027-01-15")
    cut = set_price(site, 2900)
    site.bill_on("2027-01-11")
    withdraw(site, cut)
    bill_through(site, "2027-02-11")
    assert (charges(site), charges(site, OTHER)) == ([("01-11", 2900), ("02-11", 2900)], [("01-15", 9900)])
    assert (site.texts_to(OTHER), site.shop.get("/v1/plans/avis")["amount"]) == ([], 9900)


@pytest.mark.only_on("sqlite")
def test_saving_a_plan_leaves_its_price_change_as_it_is(site):
    put_plan(site)
    on_plan(site, next_charge_on="2027-01-15")
    rise = set_price(site, 12900)
    site.pass_time(0, 2)
    assert put_plan(site, amount=12900, trial_days=7)["amount"] == 12900
    assert site.shop.all("/v1/plans/avis/prices")[0]["affected"] == 1
    withdraw(site, rise)
    assert on_plan(site, msisdn=OTHER)["amount"] == 9900


def test_the_counts_of_a_price_change_are_those_of_its_lists(site):
    put_plan(site)
    on_plan(site, next_charge_on="2027-01-15"), on_plan(site, msisdn=OTHER, next_charge_on="2027-03-20")
    set_price(site, 12900), set_price(site, 14900, "2027-03-01")
    site.pass_time(0, 2, 10)
    for last_day, counts in [("2027-01-12", [2, 1]), ("2027-02-15", [2, 0]), ("2027-03-20", [0, 0])]:
        bill_through(site, last_day)
        changes = sorted(site.shop.all("/v1/plans/avis/prices"), key=lambda change: -change["amount"])
        assert [change["notices"].get("accepted", 0) for change in changes] == counts
        for filters in ({}, {"price_notice": "accepted"}):
            assert [
                len(site.shop.all("/v1/subscriptions", price_change=one["id"], **filters)) for one in changes
            ] == counts
        assert [change["affected"] for change in changes] == counts


def test_a_dry_run_gives_what_the_request_then_gives_and_stores_nothing(site):
    subscription, support = member(site, interval="yearly"), site.client(Role.SUPPORT)
    path, stops = f"/v1/subscriptions/{subscription['id']}", site.config_file.with_name("stops.log")

    def stored():
        lists = [
            site.finance.all(f"/v1/{kind}") for kind in ("subscriptions", "events", "decisions", "messages")
        ]
        return lists, history(site), stops.exists()

    for client, method, action, body, next_on in [
        (support, "POST", "/pause", {"until": "2027-01-21", "keep_paid_days": True}, "2027-01-25"),
        (support, "POST", "/resume", {}, "2027-01-15"),
        (site.shop, "PATCH", "", {"amount": 12900, "next_charge_on": "2027-03-01"}, "2027-03-01"),
        (site.shop, "PATCH", "", {"cancel_at_period_end": True}, None),
    ]:
        before = stored()
        preview = client.call(method, path + action, json=body | {"dry_run": True})
        assert (preview["next_charge_on"], stored()) == (next_on, before)
        assert client.call(method, path + action, json=body) == preview


def test_access_follows_a_renewal_a_stop_and_a_refund(site):
    subscription = member(site, interval="yearly")
    assert (access(site), access(site, OTHER), access(site, plan="avis")) == ([(True, "2027-01-15")], [], [])
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.bill_on("2027-01-15")
    assert access(site) == [(True, "2027-01-18")]
    site.bill_on("2027-01-18")
    assert access(site) == [(False, "2027-01-18")]
    site.world.subscribers.fates.clear()
    site.bill_on("2027-01-19")
    text(site, "STOPP")
    assert (access(site), site.subscription(subscription)["paid_until"]) == (
        [(True, "2028-01-15")],
        "2028-01-15",
    )
    assert site.shop.all("/v1/events", type="subscription.canceled")[0]["data"]["paid_until"] == "2028-01-15"
    refund(site, subscription)
    assert (access(site), site.subscription(subscription)["paid_until"]) == (
        [(False, "2027-01-15")],
        "2027-01-15",
    )


@pytest.mark.only_on("sqlite")
def test_access_has_one_row_for_each_service(site):
    put_plan(site), bind_paper(site, plan="avis")
    site.subscribe(consent="otp", description="Fadder")
    for words in ("AVIS", "STOPP AVIS", "AVIS"):
        text(site, words)
    assert access(site) == [(True, "2027-02-11"), (False, "2027-01-11")]
    (found,) = site.shop.get(f"/v1/subscribers/{NUMBER}/access", plan="avis")["data"]
    assert found["subscription_id"] == site.shop.all("/v1/subscriptions", status="active")[0]["id"]


@pytest.mark.only_on("sqlite")
def test_access_takes_four_indexed_queries_however_long_the_history(site):
    member(site), member(site, description="Fadder", next_charge_on="2027-01-20")
    bill_through(site, "2027-03-20")
    asked = []
    sa.event.listen(site.runtime.db.engine, "before_cursor_execute", lambda *call: asked.append(call[2:4]))
    assert len(access_of(site.runtime, NUMBER, "acme").data) == 2
    with site.runtime.db.read() as tx:
        plans = [
            tx.driver.execute(f"EXPLAIN QUERY PLAN {sql}", values).fetchone()[-1] for sql, values in asked
        ]
    assert [plan.split()[0] for plan in plans] == ["SEARCH"] * 4


@pytest.mark.parametrize("moved_to", ["2027-01-15", "2027-02-01"])
def test_the_billing_day_can_move_into_days_that_were_refunded(site, moved_to):
    subscription = member(site)
    site.bill_on("2027-01-15")
    refund(site, subscription)
    patch(site, subscription, next_charge_on=moved_to)
    site.bill_on(moved_to, hour=12)
    assert [row["status"] for row in site.payments_of(subscription)] == ["reversed", "billed"]
    assert reversals(site) == [("completed", "requested")]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("moved_to", ["02-01", "02-15"])
def test_setting_the_next_charge_ends_the_retries(site, moved_to):
    subscription = member(site)
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.bill_on("2027-01-15")
    site.world.subscribers.fates.clear()
    patch(site, subscription, next_charge_on=f"2027-{moved_to}")
    assert coming(site, subscription, 1) == [(moved_to, 9900)]
    site.bill_on("2027-01-16")
    bill_through(site, "2027-02-15")
    assert charges(site) == [(moved_to, 9900)]


def decide_and_undo(site, outcome):
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="A guess", outcome=outcome)
    site.pass_time(2, 60)
    yield
    site.finance.post(f"/v1/cases/{case['id']}/undo", note="A mistake")
    yield


@pytest.mark.parametrize(("outcome", "meanwhile"), [("billed", "active"), ("not_billed", "canceled")])
def test_a_sign_up_is_pending_again_when_its_decision_is_undone(site, outcome, meanwhile):
    site.world.subscribers.fates[NUMBER] = Fate.BILLED_WITHOUT_WORD
    subscription = sign_up_by_code(site)
    site.pass_time(4 * DAY)
    before = site.subscription(subscription)
    assert [site.subscription(subscription)["status"] for _ in decide_and_undo(site, outcome)] == [
        meanwhile,
        "pending",
    ]
    assert (site.subscription(subscription), access(site)) == (before, [(False, "2027-01-11")])
    assert site.sandbox.target365.consents
    base = site.finance.get("/v1/reports/subscriptions", **{"from": "2027-01-01", "to": "2027-01-31"})
    assert base["rows"] == []


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("outcome", ["billed", "not_billed"])
def test_a_renewal_is_in_doubt_again_when_its_decision_is_undone(site, outcome):
    site.world.subscribers.fates[NUMBER] = Fate.BILLED_WITHOUT_WORD
    subscription = member(site)
    site.bill_on("2027-01-15")
    site.pass_time(4 * DAY)
    before = site.subscription(subscription)
    meanwhile, after = (site.subscription(subscription) for _ in decide_and_undo(site, outcome))
    assert meanwhile != after == before


def test_whatever_is_set_on_a_subscription_is_saved_but_only_under_its_lock(site):
    member(site)
    with site.runtime.db.write() as tx:
        repository = Repository(site.runtime, tx)
        repository.lock("acme", [NUMBER])[NUMBER].subscriptions[0].intro_amount = 100
        repository.save()
        assert tx.first(Subscription).intro_amount == 100
        repository = Repository(site.runtime, tx)
        repository.read("acme", [NUMBER])[NUMBER].subscriptions[0].intro_amount = 200
        with pytest.raises(RuntimeError, match="without its lock"):
            repository.save()


@pytest.mark.only_on("sqlite")
def test_a_keyword_starts_no_second_subscription_after_a_change_of_plan(site):
    put_plan(site), put_plan(site, "year", **YEAR), bind_paper(site, plan="avis")
    text(site, "AVIS")
    patch(site, site.shop.all("/v1/subscriptions")[0], plan="year", agreed=True)
    text(site, "AVIS")
    assert (len(site.shop.all("/v1/subscriptions")), "allerede" in site.texts_to()[-1]) == (1, True)


@pytest.mark.only_on("sqlite")
def test_a_plans_price_change_is_in_the_schedule_at_once(site):
    put_plan(site)
    subscription = on_plan(site, next_charge_on="2027-03-01")
    rise = set_price(site, 12900)
    assert coming(site, subscription, 1) == [("03-01", 12900)]
    site.shop.post(f"/v1/plans/avis/prices/{rise['id']}/withdraw")
    assert coming(site, subscription, 1) == [("03-01", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_request_that_would_take_kept_days_away_is_refused(site):
    subscription = member(site)
    site.bill_on("2027-01-15")
    act(site, subscription, "pause", until="2027-01-25", keep_paid_days=True)
    with pytest.raises(RuntimeError, match=r"422.*2027-02-25 or later"):
        patch(site, subscription, next_charge_on="2027-02-20")
    with pytest.raises(RuntimeError, match=r'422.*"field": "keep_paid_days"'):
        act(site, subscription, "pause", keep_paid_days=False)


@pytest.mark.only_on("sqlite")
def test_a_refund_that_is_dismissed_tells_the_merchant_that_the_paid_days_are_back(site):
    subscription = member(site, gateway="link")
    site.bill_on("2027-01-15")
    (payment,) = site.payments_of(subscription)
    refund = site.finance.post(f"/v1/payments/{payment['id']}/reversal", note="Wrong number")
    site.clock.advance(seconds=1)
    site.finance.post(f"/v1/reversals/{refund['id']}/dismiss", note="It was not to be refunded")
    events = site.shop.all("/v1/events", type="subscription.updated")
    assert [event["data"]["paid_until"] for event in events] == ["2027-02-15", "2027-01-15"]


@pytest.mark.only_on("sqlite")
def test_a_refund_tells_the_merchant_that_the_paid_days_are_gone(site):
    subscription = member(site)
    site.bill_on("2027-01-15")
    refund(site, subscription)
    (event,) = site.shop.all("/v1/events", type="subscription.updated")
    assert event["data"]["paid_until"] == "2027-01-15"


def test_kept_days_come_back_when_a_refund_that_stood_at_the_resume_is_undone(site):
    subscription = member(site, gateway="link")
    site.bill_on("2027-01-15")
    act(site, subscription, "pause", until="2027-01-25", keep_paid_days=True)
    (payment,) = site.payments_of(subscription)
    refund = site.finance.post(f"/v1/payments/{payment['id']}/reversal", note="Wrong number")
    site.bill_on("2027-01-25")
    assert site.subscription(subscription)["next_charge_on"] == "2027-02-15"

    site.finance.post(f"/v1/reversals/{refund['id']}/dismiss", note="It was not to be refunded")
    assert site.subscription(subscription)["paid_until"] == "2027-02-25"
    bill_through(site, "2027-02-26")
    assert charges(site) == [("01-15", 9900), ("02-25", 9900)]


@pytest.mark.parametrize("found_first", [0, 1])
def test_kept_days_come_after_a_period_that_was_charged_while_they_counted_as_unpaid(site, found_first):
    subscription = member(site, gateway="link")
    bill_with_fault(site, "2027-01-15", Fault.LOST_REPORT)
    site.pass_time(3 * DAY)
    act(site, subscription, "pause", until="2027-02-17", keep_paid_days=True)
    case = f"/v1/cases/{site.open_cases()[0]['id']}"
    site.finance.post(f"{case}/resolve", outcome="not_billed", note="A guess")
    bill_with_fault(site, "2027-02-17", Fault.LOST_REPORT)
    site.finance.post(f"{case}/undo", note="It was only a guess")

    payments = site.payments_of(subscription)
    for payment in payments[found_first], payments[1 - found_first]:
        imported(site, line(payment, date=payment["period"]), gateway="link")
    # The 28 days from 18 January to 15 February were kept.
    assert site.subscription(subscription)["paid_until"] == "2027-04-14"
    bill_through(site, "2027-04-15")
    assert charges(site) == [("01-15", 9900), ("02-17", 9900), ("04-14", 9900)]


@pytest.fixture
def paying_a_cut(site):
    """The charge of 15 January is at half the price, and has no final word."""
    put_plan(site)
    subscription = on_plan(site, gateway="link", next_charge_on="2027-01-15")
    cut = set_price(site, 5000)
    bill_with_fault(site, "2027-01-15", Fault.LOST_REPORT)
    return subscription, cut


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("code", [None, 1001, 2201], ids=["unknown", "billed", "declined"])
def test_the_way_back_from_a_cut_that_is_being_paid_comes_on_the_day_of_its_notice(site, paying_a_cut, code):
    subscription, _ = paying_a_cut
    site.bill_on("2027-01-17")
    set_price(site, 9900, starts_on="2027-01-17")
    site.pass_time(10, 10)
    assert site.subscription(subscription)["coming_from"] == "2027-03-15"
    if code:
        link_report(site, site.payments_of(subscription)[0], code)
    bill_through(site, "2027-03-15")
    assert charges(site)[-2:] == [("02-15", 5000), ("03-15", 9900)]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("code", "amount"), [(1001, 5000), (2201, 9900)], ids=["billed", "declined"])
def test_a_cut_that_is_withdrawn_while_it_is_being_paid_stays_if_it_is_paid(site, paying_a_cut, code, amount):
    subscription, cut = paying_a_cut
    withdraw(site, cut)
    site.pass_time(10)
    link_report(site, site.payments_of(subscription)[0], code)
    assert site.subscription(subscription)["amount"] == amount
    bill_through(site, "2027-02-15")
    assert charges(site)[-1] == ("02-15", amount)


@pytest.mark.only_on("sqlite")
def test_an_undone_decision_tells_the_merchant_that_the_paid_days_are_gone(site):
    member(site, gateway="link")
    bill_with_fault(site, "2027-01-15", Fault.LOST_REPORT)
    site.pass_time(3 * DAY)
    list(decide_and_undo(site, "billed"))
    (event,) = site.shop.all("/v1/events", type="subscription.updated")
    assert event["data"]["paid_until"] == "2027-01-15"
