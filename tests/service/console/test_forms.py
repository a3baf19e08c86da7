"""The rules that hold for every form, and the forms that once broke them."""

import io
import threading
import time

import pytest
from playwright.sync_api import expect

from billing.keys.tables import Role
from service.console.pages import cases
from tests.billing.subscriptions.test_mass_declines import subscribe
from tests.service.console.desk import Desk, console_routes, text_of
from tests.service.console.forms import form_with, forms_of, press
from tests.service.console.test_browser import sign_in
from tests.service.console.test_reversals import proposed, statuses
from tests.support.bank import camt, entry
from tests.support.books import adjust, go_to, unknown
from tests.support.members import put_plan
from tests.support.site import NUMBER, at_once
from tests.support.statements import line, statement

on_sqlite = pytest.mark.only_on("sqlite")
OUTDATED = "Nothing was done, since this has changed after you opened the page."


def colleague(site):
    return Desk(site).sign_in(name="Kari")


def refund_by_hand(site, payment):
    reversal = site.finance.post(f"/v1/payments/{payment['id']}/reversal")
    site.pass_time(1)
    return f"/reversals/{reversal['id']}"


def unknown_case(site):
    payment = unknown(site)
    return payment, f"/cases/{site.open_cases()[0]['id']}"


@on_sqlite
def test_every_form_on_every_page_keeps_the_rules(site, desk, ids):
    proposed(site, 1)
    views, addresses = desk.app.view_functions, desk.app.url_map.bind("")
    posts = [rule.endpoint for rule in desk.app.url_map.iter_rules() if "POST" in rule.methods]
    bare = [name for name in posts if name.startswith("console.") and not hasattr(views[name], "page")]
    assert bare == ["console.access.sign_out"], "give it @form_of"

    pages = [desk.get(path, number=NUMBER) for path in console_routes(desk.app, "GET", ids)]
    forms = [form for page in pages if page.mimetype == "text/html" for form in forms_of(page)]
    assert len({form.action for form in forms}) > 20
    for form in forms:
        if len(form.buttons) > 1:
            assert "disabled" in form.buttons[0], form.action
        if form.method == "post":
            assert {"csrf_token", "form_id"} <= set(form.fields), form.action
            named = set(addresses.match(form.action.partition("?")[0], "POST")[1]) | set(form.fields)
            # An upload is its sender's own, and never changes.
            if {name for name in named if name.endswith("_id")} - {"form_id", "upload_id", "held_id"}:
                is_typed = form.action.startswith("/adjustments?")
                assert "seen" in form.fields or is_typed, f"{form.action}: watch its subject in seen.py"


@on_sqlite
def test_enter_chooses_nothing_and_select_all_keeps_the_reason(site, page):
    ids, posted = proposed(site, 2), []
    sign_in(page, site, site.finance.key)
    page.on("request", lambda request: request.method == "POST" and posted.append(request.post_data))
    for path in (f"/reversals/{ids[0]}", "/reversals?all=1"):
        page.goto(site.url + path)
        page.get_by_label("Reason").fill("Do not refund")
        page.keyboard.press("Enter")
    page.get_by_role("button", name="Select none").click()
    page.get_by_role("button", name="Select all 2 shown").click()
    expect(page.get_by_role("checkbox", checked=True)).to_have_count(2)
    expect(page.get_by_label("Reason")).to_have_value("Do not refund")
    assert [body for body in posted if "action=" in body] == []
    page.get_by_role("button", name="Dismiss selected").click()
    expect(page.get_by_role("status")).to_have_text("Dismissed 2 reversals.")


@on_sqlite
def test_a_double_click_in_a_browser_shows_the_result(site, page, monkeypatch):
    _, path = unknown_case(site)
    resolve, is_clicked_again, posted = cases.resolve_case, threading.Event(), []

    def slowly(*arguments):
        is_clicked_again.wait(10)
        return resolve(*arguments)

    def note(request):
        posted.append(request.method)
        if posted.count("POST") == 2:
            is_clicked_again.set()

    monkeypatch.setattr(cases, "resolve_case", slowly)
    sign_in(page, site, site.finance.key)
    page.goto(site.url + path)
    page.get_by_label("It was billed").check()
    page.get_by_label("Reason").fill("Confirmed")
    page.on("request", note)
    # Playwright's own double click is so quick that the browser sends one request.
    twice = "button => { button.click(); setTimeout(() => button.click(), 300) }"
    page.get_by_role("button", name="Resolve the case").evaluate(twice)
    expect(page.get_by_role("status")).to_have_text("The case is resolved.", timeout=20000)
    assert posted.count("POST") == 2


def test_two_clicks_on_two_nodes_import_once_and_both_get_the_result(site, desk):
    form = form_with(desk.upload(statement(line(site.billed()))), "Import")
    desks = [desk, Desk(site)]
    desks[1].client.set_cookie("console", desk.client.get_cookie("console").value)
    for page in at_once(2, lambda index: form.press(desks[index], "Import")):
        assert (page.status_code, "The statement is imported." in text_of(page)) == (200, True)
    assert len(site.finance.all("/v1/statements")) == 1


def test_of_two_people_who_decide_at_once_the_second_is_refused(site, desk, monkeypatch):
    (id_,), desks = proposed(site, 1), [desk, colleague(site)]
    pages, labels = [one.get(f"/reversals/{id_}") for one in desks], ["Approve", "Dismiss"]
    monkeypatch.setattr("service.console.pages.reversals.reason", lambda: time.sleep(0.3) or "Why")
    answers = at_once(2, lambda index: press(desks[index], pages[index], labels[index]))
    assert sorted(answer.status_code for answer in answers) == [200, 409]


@on_sqlite
@pytest.mark.parametrize(("theirs", "mine"), [("Approve", "Dismiss"), ("Approve", "Approve")])
def test_a_decision_from_an_outdated_page_is_refused_with_what_changed(site, desk, theirs, mine):
    (id_,), kari = proposed(site, 1), colleague(site)
    outdated = desk.get(f"/reversals/{id_}")
    press(kari, f"/reversals/{id_}", theirs, reason="Hers")
    page = press(desk, outdated, mine, reason="Mine")
    assert (page.status_code, statuses(site, [id_])) == (409, ["approved"])
    assert f"{OUTDATED} Status: was proposed, and is now approved. Kari (" in text_of(page)


@on_sqlite
def test_only_the_ticked_rows_must_be_as_they_were_seen(site, desk):
    ids = proposed(site, 3)
    outdated = desk.get("/reversals")
    site.finance.post(f"/v1/reversals/{ids[0]}/dismiss")
    assert press(desk, outdated, "Approve", selected=ids[1], reason="Why").status_code == 200
    refused = press(desk, outdated, "Dismiss", selected=[ids[0], ids[2]], reason="Why")
    assert (refused.status_code, statuses(site, ids[2:])) == (409, ["proposed"])
    assert "Dismissed 1 reversal." in text_of(press(desk, refused, "Dismiss"))


@on_sqlite
def test_an_undo_does_not_take_back_a_decision_that_was_never_seen(site):
    payment, path = unknown_case(site)
    desk, kari = Desk(site).sign_in(), colleague(site)
    press(desk, path, "Resolve", outcome="billed", reason="Mine")
    outdated = desk.get(path)
    press(kari, path, "Undo", reason="Wrong")
    press(kari, path, "Resolve", outcome="not_billed", reason="Hers")
    assert "Payment: was billed, and is now failed." in text_of(press(desk, outdated, "Undo", reason="Oops"))
    assert site.reread(payment)["status"] == "failed"


@on_sqlite
def test_a_plan_is_not_saved_over_a_change_that_a_program_made(site, desk):
    put_plan(site, amount=4900)
    outdated = desk.get("/plans/avis")
    put_plan(site, amount=5900)
    page = press(desk, outdated, "Save the plan", reason="Why")
    assert "Amount: was 49.00 NOK, and is now 59.00 NOK." in text_of(page)


def test_a_second_booking_of_a_refund_is_told_of_the_first(site, desk):
    path = refund_by_hand(site, site.billed(gateway="link"))
    outdated = desk.get(path)
    press(colleague(site), path, "Book", reference="BANK-1", paid_from="bank", reason="Paid")
    page = press(desk, outdated, "Book", reference="BANK-2", paid_from="bank", reason="Paid")
    assert page.status_code == 409 and "Kari" in text_of(page) and "BANK-1" in text_of(page)

    def book(reference):
        body = {"reference": reference, "paid_from": "bank"}
        return site.finance.request("POST", f"/v1{path}/complete", json=body)

    refused = book("BANK-2").json()
    assert (refused["code"], "BANK-1" in refused["detail"]) == ("refund_booked", True)
    assert book("BANK-1").ok


@on_sqlite
def test_booking_a_refund_that_the_gateway_was_asked_for_warns_that_it_may_pay_too(site, desk):
    manual = refund_by_hand(site, site.billed(gateway="link"))
    payment = site.billed()
    site.world.outages.add("target365")
    submitted = refund_by_hand(site, payment)
    assert site.finance.get(f"/v1{submitted}")["status"] == "submitted"
    assert ["may pay it too" in desk.read(path) for path in (manual, submitted)] == [False, True]


def test_a_decision_that_a_booked_refund_rests_on_is_not_undone(site):
    payment, case = unknown_case(site)
    site.finance.post(f"/v1{case}/resolve", outcome="billed", note="Confirmed")
    reversal = refund_by_hand(site, payment)
    site.finance.post(f"/v1{reversal}/complete", reference="BANK-1", paid_from="bank")
    assert site.finance.request("POST", f"/v1{case}/undo", json={"note": "Wrong"}).status_code == 409
    assert "undo that booking first" in text_of(press(Desk(site).sign_in(), case, "Undo", reason="Wrong"))

    site.finance.post(f"/v1{reversal}/undo", note="Not paid")
    assert site.finance.post(f"/v1{case}/undo", note="Wrong")["status"] == "open"


@on_sqlite
def test_an_import_takes_the_month_and_the_columns_that_were_typed_and_not_previewed(site):
    payment, absent = site.billed(gateway="link"), unknown(site)
    go_to(site, 2027, 2, 20)
    desk = Desk(site).sign_in()
    preview = desk.upload(statement(line(payment)), account="link")
    refused = press(desk, preview, "Import", complete="January", column="currency=")
    assert (refused.status_code, "The file has all of this month: " in text_of(refused)) == (422, True)
    again = press(desk, refused, "Preview again", complete="")
    assert form_with(again, "Import").fields.getlist("column").count("currency=") == 1
    press(desk, preview, "Import", complete="2027-01", column="currency=")
    (stored,) = site.finance.all("/v1/statements")
    assert ("currency" in stored["columns"], site.reread(absent)["status"]) == (False, "failed")


@on_sqlite
def test_undoing_a_whole_import_first_lists_its_payouts(site, desk):
    held = desk.post("/bank-files", file=(io.BytesIO(camt(entry(300), entry(400))), "bank.xml"))
    press(desk, held, "Record")
    path = f"/payouts/{site.finance.all('/v1/payouts')[0]['id']}"
    preview = press(desk, path, "Undo its whole", reason="Wrong file")
    assert all(text in text_of(preview) for text in ("take 2 payouts out", "3.00 NOK", "4.00 NOK"))
    assert not any(payout["undone_at"] for payout in site.finance.all("/v1/payouts"))
    press(desk, preview, "Undo its whole")
    assert [payout["undo_note"] for payout in site.finance.all("/v1/payouts")] == ["Wrong file"] * 2


@on_sqlite
def test_what_is_booked_in_a_closed_month_says_that_it_is_late(site):
    earlier = adjust(site, "write_off", 100).json()
    go_to(site, 2027, 2, 20)
    desk = Desk(site).sign_in()
    outdated = desk.get("/months/2027-01")
    adjust(site, "write_off", 200, day="2027-01-20")
    refused = press(desk, outdated, "Close", understood="1", reason="Done")
    assert "Ledger entries: was 1, and is now 2." in text_of(refused)
    assert "is closed." in text_of(press(desk, refused, "Close", understood="1"))

    typed = {"kind": "write_off", "account": "strex NOK", "amount": "5", "reason": "Lost"}
    late = "This is booked late, on 1 Feb 2027."
    assert late in text_of(press(desk, "/adjustments", "Preview", day="2027-01-31", **typed))
    assert late not in text_of(press(desk, "/adjustments", "Preview", day="2027-02-01", **typed))
    assert late in desk.read(f"/adjustments/{earlier['id']}")


@on_sqlite
def test_a_key_for_one_merchant_makes_a_goodwill_refund(site):
    desk = Desk(site).sign_in(Role.FINANCE, "acme")
    typed = {"kind": "goodwill", "payment_id": site.billed()["id"], "amount": "5", "reason": "Sorry"}
    refused = press(desk, "/adjustments", "Preview", account="rival-strex NOK", **typed)
    assert (refused.status_code, text_of(refused).startswith("Account: ")) == (422, True)
    preview = press(desk, refused, "Preview")
    assert "The adjustment is booked." in text_of(press(desk, preview, "Record"))


@on_sqlite
def test_swapped_days_return_the_form_as_it_was_typed(desk):
    days = {"from": "2027-01-31", "to": "2027-01-01"}
    buttons = [("/decisions", "Download as"), ("/reports", "Download the journal")]
    buttons += [(path, "Show") for path in ("/payments", "/decisions", "/decisions/lookups", "/comparison")]
    for path, label in buttons:
        page = press(desk, path, label, **days)
        assert (page.status_code, ": is before the first day." in text_of(page)) == (422, True), path
        assert days.items() <= form_with(page, label).fields.to_dict().items(), path


@on_sqlite
def test_a_refusal_keeps_ticks_that_the_page_itself_forgets(desk):
    page = press(desk, "/payouts", "Record the", account="strex NOK", amount="x", allow_duplicate="1")
    assert (page.status_code, form_with(page, "Record the").fields["allow_duplicate"]) == (422, "1")


@on_sqlite
def test_a_mistyped_address_is_a_page_in_a_browser_and_a_problem_in_the_api(desk):
    browser = {"Accept": "text/html,*/*;q=0.8"}
    for path in ("/paymnts", "/reversals/a/b", "/sign-out"):
        page = desk.client.get(path, headers=browser)
        assert (page.status_code, "no page at this address" in text_of(page)) == (404, True)
    assert desk.client.get("/v1/paymnts", headers=browser).json["code"] == "not_found"


@on_sqlite
def test_a_plan_is_made_with_the_forms_defaults_and_its_faults_are_told_together(site, desk):
    typed = {"account": "strex NOK", "description": "Avisen", "reason": "New"}
    refused = press(desk, "/plans", "Create", name="my plan", amount="much", age="x", **typed)
    assert all(label in text_of(refused) for label in ("Name: must", "Price: ", "Lowest age: "))
    assert "The plan is created." in text_of(press(desk, refused, "Create", name="avis", amount="99", age=""))


@on_sqlite
def test_signing_in_keeps_the_query(site):
    desk = Desk(site)
    desk.get("/reversals", status="manual")
    assert desk.post("/sign-in", key=site.finance.key).request.full_path == "/reversals?status=manual"


@on_sqlite
def test_a_case_that_holds_renewals_says_what_resolving_it_will_charge(site):
    subscribe(site, 5, rejected=5)
    site.bill_on("2027-01-15")
    site.bill_on("2027-01-16")
    desk, (case,), (hold,) = Desk(site).sign_in(), site.open_cases(), site.finance.all("/v1/holds")
    released = desk.read(f"/holds/{hold['id']}").partition("would charge now")[2].partition("What another")[0]
    assert "Charges 5" in released
    assert released in desk.read(f"/cases/{case['id']}")
    assert released in desk.read("/cases/decide", kind="renewals_held")
    assert "The case is resolved." in text_of(press(desk, f"/cases/{case['id']}", "Resolve", reason="Mended"))
