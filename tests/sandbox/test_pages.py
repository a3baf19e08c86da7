from playwright.sync_api import expect

MARKUP = "<b>Tom & Jerry</b>"


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_a_subscriber_confirms_a_charge_and_stops_from_the_phone(bench, page):
    bench.sandbox.link.gate.inbound_url = bench.merchant_url
    bench.charge("t1", smsConfirmation=True, invoiceText=MARKUP)
    page.goto(bench.url)
    page.get_by_role("link", name="Phone").click()
    page.get_by_label("Mobile number").fill("980 79 008")
    press(page, "Open")
    expect(page.get_by_role("listitem")).to_contain_text(f"Svar OK for å betale 49.50 kr: {MARKUP}.")
    press(page, "OK")
    expect(page.get_by_role("listitem")).to_have_count(2)
    assert bench.booked() == [("t1", 4950)]

    page.get_by_label("Short number").select_option("2333")
    page.get_by_label("Message").fill("Blåbær")
    page.keyboard.press("Enter")
    expect(page.get_by_role("listitem")).to_have_count(3)
    press(page, "STOPP")
    expect(page.get_by_role("listitem")).to_have_count(4)
    bench.wait()
    assert [call.json["content"]["userData"] for call in bench.heard] == ["Blåbær", "STOPP"]


def test_the_phone_explains_a_mistake(bench):
    for msisdn, form, words in [
        ("abc", {}, "Enter a mobile number"),
        ("98079008", {"to": "2002", "text": " "}, "Write a message"),
        ("98079008", {"to": "1", "text": "Hei"}, "The short numbers are 2002"),
    ]:
        response = bench.call("POST", f"/phone?msisdn={msisdn}", data=form)
        assert (response.status_code, words in response.text) == (400, True)


def test_one_click_pays_and_returns_to_the_merchant(bench, page):
    bench.offer(invoiceText=MARKUP)
    page.goto(f"{bench.url}/target365/one-click/avis?id=t1")
    expect(page.get_by_role("heading")).to_have_text(MARKUP)
    page.get_by_label("Mobile number").fill("980")
    press(page, "Pay")
    expect(page.get_by_role("alert")).to_contain_text("Enter a mobile number")
    assert bench.target365("GET", "strex/transactions/t1").status_code == 404
    page.get_by_label("Mobile number").fill("98079008")
    press(page, "Pay")
    page.wait_for_url(f"{bench.merchant_url}/?id=t1")
    assert bench.booked() == [("t1", 4950)]


def test_one_click_can_be_cancelled_without_a_number(bench, page):
    bench.offer()
    page.goto(f"{bench.url}/target365/one-click/avis?id=t1")
    press(page, "Cancel")
    page.wait_for_url(f"{bench.merchant_url}/?id=t1")
    assert (bench.outcome("t1"), bench.booked()) == ("Rejected", [])


def test_one_click_does_not_lead_away_from_loopback(bench):
    bench.offer(redirectUrl="https://shop.example/thanks")
    client = bench.sandbox.app.test_client()  # follows nothing, and opens no socket
    response = client.post("/target365/one-click/avis?id=t1", data={"msisdn": "98079008"})
    assert (response.status_code, response.location, "<h1>Done</h1>" in response.text) == (200, None, True)
    assert client.get("/target365/one-click/other").status_code == 404


def test_the_phone_shows_its_own_charges_and_refunds(bench):
    for msisdn, amount in (("+4798079008", 4950), ("+4798079008", -4950), ("+4791000001", 100)):
        bench.world.book("link", "t1", "1", msisdn, amount)
    page = " ".join(bench.call("GET", "/phone?msisdn=98079008").text.split())
    assert "Charge by link</td> <td>49.50 NOK" in page and "Refund by link</td> <td>-49.50 NOK" in page
    assert "1.00 NOK" not in page
