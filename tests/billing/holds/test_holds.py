from unittest import mock

import pytest

from billing.keys.tables import Role
from billing.subscriptions.imports import batches
from billing.subscriptions.tables import MemberImport
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from sandbox.target365.passwords import CODE
from tests.support.holds import active, bring, charged, hold, numbers, refusal, release
from tests.support.members import OTHER, PAPER, act, bind_paper, live, member, on_plan, put_plan, text
from tests.support.site import DAY, HOUR, NUMBER, PAYMENT

on_sqlite = pytest.mark.only_on("sqlite")


def paying(site, key=None, **fields):
    return site.shop.request("POST", "/v1/payments", key=key, json=PAYMENT | fields)


@pytest.mark.parametrize(
    ("scope", "held"),
    [
        (None, "plan import link rival"),
        ("merchant", "plan import link"),
        ("gateway", "link"),
        ("plan", "plan"),
        ("import_id", "import"),
        ("msisdn", "link"),
    ],
)
def test_renewals_in_its_scope_wait_and_are_charged_once_afterwards(site, scope, held):
    put_plan(site)
    made = bring(site, 1)
    who = {"import": numbers(1)[0], "plan": NUMBER, "link": OTHER, "rival": "+4791000002"}
    on_plan(site, next_charge_on="2027-01-15")
    member(site, gateway="link", msisdn=OTHER)
    site.rival.post(
        "/v1/subscriptions", **PAPER, msisdn=who["rival"], consent="existing", next_charge_on="2027-01-15"
    )
    names = {"merchant": "acme", "gateway": "link", "plan": "avis", "import_id": made, "msisdn": "910 00 001"}
    placed = hold(site.finance, **({scope: names[scope]} if scope else {}))

    for day in ("2027-01-15", "2027-01-25"):
        site.bill_on(day)
    waiting = held.split()
    assert charged(site) == sorted(number for name, number in who.items() if name not in waiting)
    assert active(site)[0]["waiting"] == {"count": len(waiting), "amounts": {"NOK": 9900 * len(waiting)}}
    assert release(site.finance, placed)["status"] == "released"
    for day in ("2027-01-25", "2027-01-26"):
        site.bill_on(day)
    assert charged(site) == sorted(who.values())
    assert {row["status"] for row in site.finance.all("/v1/payments")} == {"billed"}


def test_a_queued_renewal_goes_back_and_uses_up_no_retry(start):
    site = start({"merchants": {"acme": {"renewals": {"own_faults": [], "retry_after_days": []}}}})
    subscription = member(site)
    site.world.faults.rates[Fault.THROTTLED] = 1
    site.bill_on("2027-01-15")
    placed = hold(site.shop)
    site.world.faults.rates.clear()
    site.pass_time(60, HOUR)
    site.bill_on("2027-01-20")
    assert (charged(site), site.subscription(subscription)["status"]) == ([], "active")
    release(site.shop, placed)
    site.bill_on("2027-01-20")
    assert [row["failure_code"] for row in site.payments_of(subscription)] == ["on_hold", None]
    assert charged(site) == [NUMBER]


@pytest.mark.parametrize(("minutes", "outcome"), [(10, ("billed", None)), (16, ("failed", "on_hold"))])
def test_a_queued_one_off_waits_until_its_deadline(site, minutes, outcome):
    site.world.faults.rates[Fault.THROTTLED] = 1
    payment = site.pay()
    placed = hold(site.finance)
    site.world.faults.rates.clear()
    site.pass_time(*[60] * minutes)
    assert charged(site) == []
    release(site.finance, placed)
    site.pass_time(0, 2)
    payment = site.reread(payment)
    assert (payment["status"], payment["failure_code"]) == outcome


@on_sqlite
def test_a_call_that_waits_for_its_turn_is_caught(start):
    site = start({"gateways": {"strex": {"rate_limit": 1}}})
    bring(site, 8)
    wait_until, placed = site.clock.wait_until, []

    def hold_meanwhile(moment):
        if len(site.world.requests) >= 2 and not placed:
            placed.append(hold(site.finance))
        wait_until(moment)

    with mock.patch.object(site.clock, "wait_until", hold_meanwhile):
        site.bill_on("2027-01-15")
        site.pass_time(*[1] * 12)
    assert 2 <= len(charged(site)) <= 4


def test_every_new_charge_is_refused_and_a_repeat_is_answered(site):
    earlier, by_code = paying(site, "earlier").json(), site.pay(method="otp", msisdn=OTHER)
    site.shop.call(
        "PUT", "/v1/one-click-configs/gift", json={"return_url": site.url} | PAPER | {"interval": None}
    )
    placed = hold(site.shop)
    for answer in (
        paying(site, "later"),
        paying(site, method="otp"),
        site.shop.request("POST", "/v1/payments", json={"method": "one_click", "config": "gift"}),
        site.shop.request("POST", f"/v1/payments/{by_code['id']}/confirm", json={"code": CODE}),
        site.shop.request("POST", "/v1/subscriptions", json=PAPER | {"msisdn": NUMBER, "consent": "sms"}),
    ):
        assert refusal(answer) == (409, "on_hold")
    assert paying(site, "earlier").json()["id"] == earlier["id"]
    assert site.rival.request("POST", "/v1/payments", json=PAYMENT).status_code == 201
    release(site.shop, placed)
    assert (paying(site, "later").status_code, live(site)) == (201, [])


@on_sqlite
@pytest.mark.parametrize("interval", [None, "monthly"])
def test_a_keyword_order_gets_a_free_answer(site, interval):
    bind_paper(site, interval=interval)
    hold(site.shop, gateway="link")
    text(site, "AVIS")
    assert (charged(site), live(site)) == ([], [])
    assert "du er ikke belastet" in site.texts_to()[-1]


@on_sqlite
def test_stops_endings_reports_and_refunds_go_on(site):
    member(site, gateway="link")
    act(site, member(site, msisdn=OTHER), "cancel", at_period_end=True)
    payment = site.pay()
    hold(site.finance)
    text(site, "STOPP")
    site.shop.post(f"/v1/payments/{payment['id']}/reversal")
    site.pass_time(1, 3, 15, 60)
    site.bill_on("2027-01-15")
    assert (site.reread(payment)["status"], live(site)) == ("reversed", [])


@on_sqlite
def test_it_cancels_nobody_and_no_retry_can_be_asked_for(site):
    owing, barred = member(site), member(site, gateway="link", msisdn=OTHER, next_charge_on="2027-01-16")
    site.world.subscribers.fates |= {NUMBER: Fate.NO_FUNDS, OTHER: Fate.BARRED}
    site.bill_on("2027-01-15")
    with mock.patch.object(site.sandbox, "tick", return_value=0):
        site.bill_on("2027-01-16")
    hold(site.shop)
    site.pass_time(HOUR, 2, 600)
    site.bill_on("2027-09-01")
    assert [site.subscription(one)["status"] for one in (owing, barred)] == ["past_due", "active"]
    assert refusal(site.shop.request("POST", f"/v1/subscriptions/{owing['id']}/retry")) == (409, "on_hold")


@on_sqlite
def test_who_may_hold_see_and_release(site):
    support = site.client(Role.SUPPORT)

    def releasing(client, held):
        return client.request("POST", f"/v1/holds/{held['id']}/release", json={"note": "Fine"}).status_code

    of_all, of_number, own = hold(site.finance), hold(support, msisdn=NUMBER), hold(site.shop)
    assert refusal(support.request("POST", "/v1/holds", json={"note": "All"})) == (403, "forbidden")
    assert {one["id"] for one in site.shop.all("/v1/holds")} == {of_all["id"], own["id"]}
    assert [one["id"] for one in site.rival.all("/v1/holds")] == [of_all["id"]]
    assert of_number["id"] not in [one["id"] for one in support.all("/v1/holds")]
    assert [one["id"] for one in support.all("/v1/holds", msisdn=NUMBER)] == [of_number["id"]]
    refused = [(site.shop, of_all), (site.rival, own), (support, own), (site.shop, of_number)]
    assert [releasing(*pair) for pair in refused] == [403, 404, 403, 404]
    assert [releasing(*pair) for pair in [(support, of_number), (site.shop, own), (site.shop, own)]] == [
        200
    ] * 3
    types = [event["type"] for event in site.shop.all("/v1/events")]
    assert sorted(types) == ["hold.active", "hold.active", "hold.released"]


@on_sqlite
@pytest.mark.parametrize(
    "scope",
    [
        {"merchant": "rival"},
        {"gateway": "rival-strex"},
        {"gateway": "strx"},
        {"plan": "avis"},
        {"import_id": "none"},
        {"msisdn": "12"},
        {"gateway": "strex", "msisdn": NUMBER},
    ],
)
def test_a_scope_that_would_hold_nothing_is_refused(site, scope):
    answer = site.shop.request("POST", "/v1/holds", json={"note": "Stop"} | scope)
    assert (answer.status_code, answer.json()["errors"][0]["field"], active(site)) == (422, [*scope][-1], [])


@on_sqlite
def test_the_commands_hold_show_and_release(site):
    bring(site, 3)
    hold_id = site.command("holds", "create", "--gateway", "strex", "--note", "Wrong text").stdout.strip()
    site.clock.advance(days=4)
    assert "3 charge(s) are held" in site.command("bill").stderr
    assert "3 charge(s) of 297.00 NOK" in site.command("holds", "list").stdout
    hold(site.finance, msisdn=numbers(1)[0])
    for more in (["--dry-run"], []):
        assert len(active(site)) == 2
        said = site.command("holds", "release", hold_id, "--note", "Mended", *more).stdout
        assert "to be charged: 2 charge(s) of 198.00 NOK" in said
    site.bill_on("2027-01-15")
    assert charged(site) == numbers(3)[1:]


def test_an_undo_holds_its_import_first_and_lets_go_when_it_is_done(site):
    made = bring(site, 5)
    with site.runtime.db.read() as tx:
        row = tx.get(MemberImport, made)
    with mock.patch.object(batches, "_undo", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        batches.undo_import(site.runtime, row, "Finance", "Wrong file")
    site.bill_on("2027-01-15")
    assert (charged(site), len(live(site))) == ([], 5)
    site.finance.post(f"/v1/subscription-imports/{made}/undo", note="Wrong file")
    assert (active(site), live(site)) == ([], [])


@on_sqlite
def test_a_number_that_is_held_is_not_erased_until_its_release(site):
    placed = hold(site.finance, msisdn=NUMBER)
    assert "release it first" in site.command("subscribers", "erase", NUMBER, "--yes").stderr
    release(site.finance, placed)
    site.clock.advance(seconds=DAY)
    assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    assert NUMBER[3:] not in str(site.finance.all("/v1/holds"))


def test_days_that_a_pause_has_kept_give_access_under_a_hold(site):
    subscription = member(site)
    site.bill_on("2027-01-15")
    act(site, subscription, "pause", until="2027-02-01", keep_paid_days=True)
    held, seen = hold(site.finance, msisdn=NUMBER), []
    for day in ("2027-01-31", "2027-02-01", "2027-02-20"):
        if day == "2027-02-20":
            release(site.finance, held)
        site.bill_on(day)
        (access,) = site.shop.get(f"/v1/subscribers/{NUMBER}/access")["data"]
        seen.append((access["has_access"], access["until"]))
    assert seen == [(False, "2027-01-15"), (True, "2027-03-04"), (True, "2027-03-04")]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("until", "count"), [("2027-01-13", 0), ("2027-01-15", 1)])
def test_a_pause_that_has_ended_waits_only_if_a_period_begins(site, until, count):
    act(site, member(site), "pause", until=until)
    held = hold(site.finance, msisdn=NUMBER)
    site.bill_on(until)
    assert site.finance.get(f"/v1/holds/{held['id']}")["waiting"]["count"] == count
    release(site.finance, held)
    site.bill_on(until, hour=11)
    assert len(site.world.books) == count
