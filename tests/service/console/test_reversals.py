from sandbox.subscribers import Fate
from tests.service.console.desk import text_of
from tests.support.site import number_with


def proposed(site, count):
    for _ in range(count):
        site.billed(text="Takk", msisdn=number_with(Fate.BILLED_NOT_DELIVERED))
    return [reversal["id"] for reversal in site.finance.all("/v1/reversals", status="proposed")]


def statuses(site, ids):
    return [site.finance.get(f"/v1/reversals/{id_}")["status"] for id_ in ids]


def test_only_the_selected_are_approved_and_each_records_who_when_and_why(site, desk):
    ids = proposed(site, 3)
    page = desk.post("/reversals", selected=ids[:2], action="approve", reason="Never delivered")
    assert "Approved 2 reversals." in text_of(page)
    site.pass_time(1, 3, 15)

    assert statuses(site, ids) == ["completed", "completed", "proposed"]
    for id_ in ids[:2]:
        decision = f"11 Jan 2027 10:00 {desk.actor} Approved the reversal Never delivered"
        assert decision in desk.read(f"/reversals/{id_}")


def test_one_that_was_dismissed_meanwhile_is_told_of_and_holds_up_no_other(site, desk):
    ids = proposed(site, 2)
    desk.post(f"/reversals/{ids[0]}", action="dismiss", reason="It did arrive")
    page = desk.post("/reversals", selected=ids, action="approve", reason="Never delivered")
    assert "Approved 1 reversal. Left 1 unchanged: a reversal that is dismissed cannot" in text_of(page)
    assert statuses(site, ids) == ["dismissed", "approved"]


def test_a_decision_needs_a_selection_and_a_reason_and_keeps_the_ticks(site, desk):
    ids = proposed(site, 2)
    assert "Selection: tick" in text_of(desk.post("/reversals", action="approve", reason="Why"))
    page = desk.post("/reversals", selected=ids[0], action="approve")
    assert (page.status_code, page.text.count(" checked")) == (422, 1)
    assert desk.get("/reversals", all=1).text.count(" checked") == 2
    assert statuses(site, ids) == ["proposed", "proposed"]


def test_a_refund_by_hand_is_asked_for_exported_and_booked(site, desk):
    payment = site.billed(gateway="link")
    desk.post(f"/payments/{payment['id']}", reason="A child's phone")
    site.pass_time(1)
    (reversal,) = site.finance.all("/v1/reversals", status="manual")
    assert payment["id"] in desk.get("/reversals/export", status="manual", format="csv-no").text
    assert payment["id"] not in desk.get("/reversals/export", status="proposed", format="csv").text

    path = f"/reversals/{reversal['id']}"
    assert "Reference: is required" in text_of(desk.post(path, action="complete", reason="Paid by bank"))
    page = desk.post(path, action="complete", reference="BANK-1", reason="Paid by bank")
    assert f"{desk.actor} Booked the refund Paid by bank" in text_of(page)
    assert site.totals()["reversed"] == 4900
