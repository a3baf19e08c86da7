import pytest

from billing.keys.approval import is_same_person
from billing.keys.tables import Role
from sandbox.subscribers import Fate
from tests.service.console.desk import Desk, text_of
from tests.support.site import at_once, number_with


@pytest.fixture
def site(start):
    return start({"merchants": {"acme": {"second_approval_above": 4899, "auto_reverse_up_to": 10_000}}})


def ask(client, payment):
    return client.post(f"/v1/payments/{payment['id']}/reversal")


def approve(client, reversal):
    return client.request("POST", f"/v1/reversals/{reversal['id']}/approve").json()


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("sb_1", "sb_1", True),
        ("sb_1", "sb_2", False),
        ("Head of accounts (sb_1)", "head  of Accounts (sb_2)", True),
        ("Desk (north) (sb_1)", "Desk (south) (sb_2)", False),
        ("Accounts (sb_1)", "Accounts <a@example.org> (id_1)", True),
        ("A@example.org (sb_1)", "Accounts <a@example.org> (id_1)", True),
        ("Old name (id_1)", "New name (id_1)", True),
        ("Namesake (id_1)", "Namesake (id_2)", False),
        ("accounts (command line)", "Accounts (sb_1)", True),
        ("accounts (command line)", "controller (command line)", False),
    ],
)
def test_who_counts_as_one_person(one, other, is_same):
    assert is_same_person(one, other) == is_same_person(other, one) == is_same


def test_a_larger_reversal_waits_for_someone_else(site):
    payment = site.billed()
    assert ask(site.finance, site.billed(amount=4899))["status"] == "approved"
    reversal = ask(site.finance, payment)
    assert (reversal["status"], reversal["first_approved_by"][:7]) == ("proposed", "Finance")

    for same in (site.finance, site.client(Role.FINANCE, name="finance")):
        assert approve(same, reversal)["code"] == "second_person_needed"
    for no_second in (site.finance, site.shop, site.client(Role.SUPPORT)):
        assert ask(no_second, payment) == reversal
    by_hand = site.finance.request(
        "POST", f"/v1/reversals/{reversal['id']}/complete", json={"reference": "1"}
    )
    site.pass_time(1, 3, 15)
    assert (by_hand.status_code, site.moved(payment)) == (409, [4900])

    assert approve(site.client(Role.FINANCE, name="Controller"), reversal)["status"] == "approved"
    site.pass_time(1, 3, 15)
    assert site.moved(payment) == [4900, -4900]


def test_a_merchants_request_is_a_first_approval_and_supports_is_none(site):
    assert approve(site.finance, ask(site.shop, site.billed()))["status"] == "approved"
    assert approve(site.finance, ask(site.client(Role.SUPPORT), site.billed()))["status"] == "proposed"


def test_nothing_above_the_limit_is_approved_automatically(site):
    for amount in (4899, 4900):
        site.pay(text="Takk", msisdn=number_with(Fate.BILLED_NOT_DELIVERED), amount=amount)
    site.pass_time(2)
    assert [row["amount"] for row in site.finance.all("/v1/reversals", status="proposed")] == [4900]


def test_a_dismissal_takes_the_first_approval_with_it(site):
    payment = site.billed()
    site.finance.post(f"/v1/reversals/{ask(site.finance, payment)['id']}/dismiss")
    assert ask(site.client(Role.FINANCE, name="Controller"), payment)["status"] == "proposed"


def test_one_person_clicking_in_many_places_at_once_is_still_one(site):
    reversal = ask(site.client(Role.SUPPORT), site.billed())
    keys = [site.client(Role.FINANCE, name="Finance") for _ in range(4)]
    answers = at_once(4, lambda index: approve(keys[index], reversal))
    assert sorted(str(answer["status"]) for answer in answers) == ["409", "409", "409", "proposed"]


def test_approving_many_at_once_holds_each_large_one_also_in_a_second_session(start):
    site = start({"second_approval_above": 4899})
    support, desk, again = site.client(Role.SUPPORT), Desk(site).sign_in(), Desk(site)
    again.post("/sign-in", key=desk.key)
    selected = [ask(support, site.billed(amount=amount))["id"] for amount in (100, 4900)]
    form = {"selected": selected, "action": "approve", "reason": "Agreed"}

    said = text_of(desk.post("/reversals", **form))
    assert "Approved 1 reversal. Waiting for a second person's approval: 1." in said
    assert "another person must give the second" in text_of(again.post("/reversals", **form))
    Desk(site).sign_in(name="Controller").post("/reversals", **form)
    assert len(site.finance.all("/v1/reversals", status="approved")) == 2
