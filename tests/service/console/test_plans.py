import pytest
from playwright.sync_api import expect

from sandbox.subscribers import Fate
from tests.service.console.desk import text_of
from tests.service.console.test_browser import sign_in
from tests.support.members import on_plan, put_plan
from tests.support.site import number_with
from tests.support.statements import TODAY


@pytest.mark.only_on("sqlite")
def test_finance_makes_a_plan_and_sees_whom_a_price_reaches_before_it_is_set(site, page):
    sign_in(page, site, site.finance.key)
    page.get_by_role("link", name="Plans").click()
    typed = {
        "name": "avis",
        "description": "Avisen",
        "amount": "1 099,50",
        "trial_days": "14",
        "reason": "New",
    }
    for name, text in (typed | {"intro_amount": "1", "intro_periods": "2", "text": "Takk\nHilsen"}).items():
        page.locator(f"main [name={name}]").fill(text)
    page.get_by_label("Account").select_option("strex NOK")
    page.get_by_label("Category").select_option("17")
    page.get_by_role("button", name="Create the plan").click()
    expect(page.get_by_role("status")).to_have_text("The plan is created.")
    plan = site.shop.get("/v1/plans/avis")
    assert (plan["amount"], plan["trial_days"], plan["intro"]) == (109950, 14, {"amount": 100, "periods": 2})

    page.get_by_text("Change the terms for new subscribers").click()
    page.get_by_label("Reason").fill("Nothing is changed")
    page.get_by_role("button", name="Save the plan").click()
    expect(page.get_by_role("status")).to_contain_text("The plan is changed")
    assert site.shop.get("/v1/plans/avis") == plan

    on_plan(site)
    page.get_by_label("New price").fill("1200")
    page.get_by_label("Move the present").check()
    page.get_by_role("button", name="See whom it reaches").click()
    expect(page.locator(".totals")).to_contain_text("Will pay more, after an SMS1")
    assert site.shop.all("/v1/plans/avis/prices") == []
    page.get_by_label("Reason").first.fill("Costs")
    page.get_by_role("button", name="Set the price").click()
    expect(page.get_by_role("status")).to_have_text("The new price is set.")
    assert [(row["amount"], row["existing"]) for row in site.shop.all("/v1/plans/avis/prices")] == [
        (120000, True)
    ]


def test_a_plan_is_not_overwritten_by_a_new_one_and_a_price_can_be_withdrawn(site, desk):
    plan = put_plan(site)
    form = {
        "description": "Other",
        "account": "strex NOK",
        "amount": "5",
        "interval": "weekly",
        "reason": "Why",
    }
    assert "Name: is taken" in text_of(desk.post("/plans", name="avis", product_category="17", **form))
    assert "Trial days: must be" in text_of(desk.post("/plans", name="new", trial_days="999", **form))
    assert site.shop.all("/v1/plans") == [plan]

    price = site.shop.post("/v1/plans/avis/prices", amount=100, starts_on="2027-03-01")
    page = desk.post("/plans/avis/prices/withdraw", price_id=price["id"], reason="Too low")
    assert "1 Mar 2027 Withdrawn" in text_of(page)
    (made,) = site.finance.all("/v1/decisions", merchant="acme")
    assert (made["subject"], made["action"], made["note"]) == ("plan", "withdraw_price", "Too low")


def test_finance_changes_a_subscription(site, desk):
    subscription = site.subscribe(next_charge_on="2027-02-01")
    path = f"/subscriptions/{subscription['id']}"

    def after(where, **form):
        assert desk.post(path + where, reason="Asked", **form).status_code == 200
        return site.subscription(subscription)

    changed = after("/terms", action="amend", amount="39", next_charge_on="2027-02-15")
    assert (changed["amount"], changed["next_charge_on"]) == (3900, "2027-02-15")
    assert after("", action="cancel_at_period_end")["cancel_on"]
    assert after("/terms", action="keep")["cancel_on"] is None
    assert after("", action="pause", until="2027-06-01")["resume_on"] == "2027-06-01"
    assert after("", action="resume", restart="1")["status"] == "active"
    assert desk.post(path, action="cancel", until="2027-06-01", reason="Slip").status_code == 422


def test_a_second_click_on_retry_makes_no_second_charge(site, desk):
    subscription = site.subscribe(msisdn=number_with(Fate.NO_FUNDS))
    site.bill_on(TODAY)
    for _ in range(2):
        desk.post(f"/subscriptions/{subscription['id']}/terms", action="retry", reason="Topped up")
    assert len(site.payments_of(subscription)) == 2
