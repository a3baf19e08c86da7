import pytest

from sandbox.faults import Fault
from tests.support.keywords import bind
from tests.support.site import NUMBER, at_once, merged

FINN = "+358401234567"
STEAM = {"gateway": "steam", "amount": 300, "reply": "Kiitos, ystävä!", "product_category": None}


def text(site, words, short_number="2002", msisdn=NUMBER):
    site.sandbox.text(msisdn, short_number, words)
    site.pass_time(1, 2, 10)


@pytest.mark.parametrize(("gateway", "short_number"), [("strex", "2002"), ("link", "2333")])
def test_a_keyword_makes_one_payment_however_often_it_is_forwarded(site, gateway, short_number):
    bind(site, gateway=gateway)
    site.world.faults.rates = {Fault.DOUBLED_INBOUND: 1}
    text(site, "Gi til fjorden", short_number)
    (payment,) = site.shop.all("/v1/payments")
    assert (payment["status"], payment["delivered"], site.moved(payment)) == ("billed", True, [10000])
    assert site.texts_to() == ["Takk for gaven!"]
    if gateway == "link":
        assert site.sandbox.link.messages[0]["moReferenceId"]


def test_a_keyword_that_could_mean_leaving_is_bound_in_lower_case_too(site):
    assert bind(site, word="oppsigelse")["word"] == "OPPSIGELSE"
    text(site, "oppsigelse")
    assert [payment["status"] for payment in site.shop.all("/v1/payments")] == ["billed"]


def test_any_other_message_reaches_the_merchant_as_an_event(site):
    bind(site)
    text(site, "Når har dere åpent?")
    (event,) = site.shop.all("/v1/events")
    assert (event["type"], event["data"]["kind"]) == ("inbound.received", "other")
    assert (event["data"]["text"], event["data"]["msisdn"]) == ("Når har dere åpent?", NUMBER)


def test_a_subscription_keyword_asks_for_consent_and_renews_with_it(site):
    bind(site, interval="weekly")
    for words in ("GI", "OK", "GI", "OK"):
        text(site, words)
    (subscription,) = site.shop.all("/v1/subscriptions")
    assert (subscription["status"], subscription["keyword"]) == ("active", "GI")
    assert site.sandbox.target365.consents == {(NUMBER, subscription["consent_id"])}
    assert any("STOPP GI" in sms for sms in site.texts_to())
    site.bill_on("2027-01-18")
    assert [row["status"] for row in site.payments_of(subscription)] == ["billed", "billed"]


def test_a_stop_that_names_a_keyword_ends_that_subscription_alone(site):
    keywords = [
        bind(site, gateway="link", word=word, interval="monthly") for word in ("AVIS", "FADDER", "KLUBB")
    ]
    for keyword in keywords:
        text(site, keyword["word"], "2333")
    site.shop.call("DELETE", f"/v1/keywords/{keywords[0]['id']}")

    def live():
        return sorted(row["keyword"] for row in site.shop.all("/v1/subscriptions", status="active"))

    text(site, "stopp avis", "2333")
    assert live() == ["FADDER", "KLUBB"]
    text(site, "stopp alt sammen", "2333")
    assert live() == []


def test_an_order_that_arrives_after_its_own_stop_charges_nothing(site):
    bind(site, interval="monthly")
    for name, words, sent in [("b", "STOPP", "08:59"), ("a", "GI", "08:58")]:
        message = {"transactionId": name, "sender": NUMBER, "recipient": "2002", "content": words}
        site.call_back("strex", "inbound", json=message | {"created": f"2027-01-11T{sent}:00Z"})
        site.settle()
    assert site.shop.all("/v1/subscriptions") == site.shop.all("/v1/payments") == []


@pytest.mark.only_on("sqlite")
def test_a_keyword_is_created_and_deleted_at_the_gateway_and_is_safe_to_repeat(site):
    site.world.faults.rates = {Fault.THROTTLED: 1}
    with pytest.raises(RuntimeError, match="503"):
        bind(site)
    site.world.faults.rates = {}
    keyword = bind(site)
    assert bind(site, word=" GI ") == keyword
    with pytest.raises(RuntimeError, match=r"409.*keyword_taken"):
        bind(site, amount=1)
    assert len(site.sandbox.target365.keywords.by_id) == 1
    site.shop.call("DELETE", f"/v1/keywords/{keyword['id']}")
    assert not site.sandbox.target365.keywords.by_id
    text(site, "GI")
    assert site.world.books == []


@pytest.mark.only_on("sqlite")
def test_a_faulty_keyword_names_its_field(site):
    for changes, field in [
        ({"word": "gi mer"}, "word"),
        ({"word": "Stopp"}, "word"),
        ({"word": "ok"}, "word"),
        ({"reply": "x" * 3000}, "reply"),
        ({"text": "Ny måned"}, "text"),
        ({"gateway": "nrs"}, "gateway"),
    ]:
        with pytest.raises(RuntimeError, match=f'422.*"field": "{field}"'):
            bind(site, **changes)


def test_steam_is_billed_by_the_reply_and_a_repeat_gets_the_same_one(site):
    bind(site, **STEAM)
    query = {"msisdn": FINN[1:], "to": "16233", "msg": "GI", "dlrid": "d-1", "scts": "1799658000000"}
    answers = at_once(5, lambda _: site.call_back("steam", "inbound", "GET", params=query))
    site.settle()
    (payment,) = site.shop.all("/v1/payments")
    for answer in answers:
        assert (answer.text, answer.headers["X-Pipe-Charge"]) == ("Kiitos, ystävä!", "300")
        assert payment["id"] in answer.headers["X-Pipe-DLRURL"]
    assert site.sandbox.steam.pushes == []


def forward(site, words, dlrid):
    """Steam sends a message again, under its id, if our answer did not reach it."""
    site.pass_time(2)
    query = {"msisdn": FINN[1:], "to": "16233", "msg": words, "dlrid": dlrid}
    return site.call_back("steam", "inbound", "GET", params=query)


@pytest.mark.parametrize("interval", [None, "weekly"])
@pytest.mark.parametrize("repeated", ["first", "second"])
def test_an_order_that_is_forwarded_again_after_a_stop_gets_no_answer_and_no_price(site, interval, repeated):
    bind(site, interval=interval, **STEAM)
    assert forward(site, "GI", "first").text
    site.pass_time(100, 60)
    assert forward(site, "GI", "second").text == forward(site, "GI", "second").text != ""
    assert "lopetettu" in forward(site, "STOP", "stop").text
    again = forward(site, "GI", repeated)
    assert (again.status_code, again.headers.get("X-Pipe-Charge")) == (204, None)


def test_an_order_that_is_forwarded_again_under_a_hold_gets_no_answer_and_no_price(site):
    bind(site, **STEAM)
    assert forward(site, "GI", "first").headers["X-Pipe-Charge"] == "300"
    hold = site.finance.post("/v1/holds", note="Something looks wrong", gateway="steam")
    again = forward(site, "GI", "first")
    assert (again.status_code, again.headers.get("X-Pipe-Charge")) == (204, None)
    site.finance.post(f"/v1/holds/{hold['id']}/release", note="It is put right")
    assert forward(site, "GI", "first").headers["X-Pipe-Charge"] == "300"


def test_a_stop_that_is_forwarded_again_is_confirmed_only_until_a_new_sign_up(site):
    bind(site, interval="weekly", **STEAM)
    forward(site, "GI", "first")
    assert forward(site, "STOP", "stop").text == forward(site, "STOP", "stop").text != ""
    assert forward(site, "GI", "back").text == forward(site, "GI", "back").text != ""
    assert forward(site, "STOP", "stop").status_code == 204


def test_a_stop_of_one_service_leaves_the_welcome_to_another(site):
    bind(site, interval="weekly", **STEAM)
    bind(site, word="lehti", description="Lehti", interval="weekly", **STEAM)
    forward(site, "GI", "gift")
    welcome = forward(site, "LEHTI", "paper").text
    forward(site, "STOP GI", "stop")
    assert forward(site, "LEHTI", "paper").text == welcome != ""


def test_euros_are_booked_apart_from_kroner(site):
    bind(site, **STEAM)
    site.billed()
    site.world.faults.by_number[FINN] = Fault.LOST_INBOUND_RESPONSE
    text(site, "gi", "16233", FINN)
    assert (site.totals("EUR")["gross"], site.totals("NOK")["gross"]) == (300, 4900)
    assert [booking.amount for booking in site.world.books] == [4900, 300]


def test_a_message_that_is_paid_by_sending_is_booked_and_not_charged_again(site):
    bind(site, **STEAM)
    text(site, "GI", "16299", FINN)
    text(site, "moi", "16299", FINN)
    site.pass_time(900)
    assert [booking.amount for booking in site.world.books] == [200, 200]
    assert site.totals("EUR")["gross"] == 400
    assert site.texts_to(FINN) == ["Kiitos, ystävä!"]
    assert site.open_cases() == []


def test_a_steam_subscription_waits_90_seconds_renews_by_push_and_stops_for_free(site):
    bind(site, interval="weekly", **STEAM)
    text(site, "GI", "16233", FINN)
    (welcome,) = site.texts_to(FINN)
    assert "STOP GI" in welcome
    site.pass_time(70)
    assert site.sandbox.steam.pushes == []
    site.pass_time(10)
    site.bill_on("2027-01-18")
    text(site, "STOP", "16233", FINN)
    site.bill_on("2027-01-25")
    assert [booking.amount for booking in site.world.books] == [300, 300]
    assert len(site.texts_to(FINN)) == 4
    assert site.open_cases() == []


@pytest.mark.only_on("sqlite")
def test_a_push_made_through_the_api_waits_for_the_join_too(site):
    text(site, "moi", "16233", FINN)
    payment = site.pay(msisdn=FINN, text="Lippusi", **merged(STEAM, {"reply": None}))
    assert site.sandbox.steam.pushes == []
    site.pass_time(80)
    assert site.reread(payment)["status"] == "billed"


@pytest.mark.only_on("sqlite")
def test_repeated_subscriber_errors_end_a_steam_subscription(site):
    site.world.faults.rates = {Fault.LOST_REPORT: 1}
    site.sandbox.steam.joined[FINN] = site.clock.now()
    subscription = site.subscribe(msisdn=FINN, text="Viikkotiedote", **merged(STEAM, {"reply": None}))
    for day, status in [(12, "past_due"), (13, "past_due"), (14, "canceled")]:
        site.bill_on(f"2027-01-{day}")
        report = {
            "ref": site.payments_of(subscription)[-1]["id"],
            "status": "DELIVERY_FAILED",
            "desc": "SUBSCRIBER_ERROR",
        }
        site.call_back("steam", "dlr", "GET", params=report)
        site.settle()
        assert site.subscription(subscription)["status"] == status


def test_messages_that_are_read_together_are_acted_on_in_their_order(site):
    bind(site, gateway="link", interval="monthly")
    for msisdn, texts in {NUMBER: ["GI", "GI", "STOPP"], "+4791000001": ["STOPP", "GI", "GI"]}.items():
        for words in texts:
            site.clock.advance(seconds=1)
            site.sandbox.text(msisdn, "2333", words)
    site.pass_time(0, 2)
    assert [booking.msisdn for booking in site.world.books] == ["+4791000001"]


@pytest.mark.only_on("sqlite")
def test_an_order_goes_ahead_of_the_renewals_that_are_queued(start):
    site = start({"gateways": {"strex": {"connections": 1}}})
    bind(site)
    for index in range(3):
        site.subscribe(msisdn=f"+479100000{index}")
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill()
    site.world.faults.rates = {}
    site.clock.advance(seconds=60)
    text(site, "GI")
    assert [booking.amount for booking in site.world.books] == [10000, 4900, 4900, 4900]
