import pytest
import sqlalchemy as sa

from billing.keys.tables import Role
from service.console.finding import spellings_of
from tests.service.console.desk import Desk
from tests.support.bank import camt, entry, import_bank_file
from tests.support.members import put_plan
from tests.support.statements import TODAY


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("ord-1002", "oRd-1002"),
        ("ØRE-7", "øre-7"),
        ("nettavisen-medlem-1002", "Nettavisen-MEDLEM-1002"),
        ("pi_3MtwBwLkdIwHu7ix28a3tqPa", "pi_3MtwBwLkdIwHu7ix28a3tqPa"),
        ("a-" * 127, "A-" * 127),
    ],
)
def test_a_reference_is_spelled_in_other_cases_and_in_few_enough_for_an_index(typed, stored):
    assert stored in spellings_of(typed)
    assert len(spellings_of(typed)) <= 1024


def test_references_and_names_are_found_in_any_case_by_those_who_may_see_them(site, desk):
    site.billed(reference="ORD-1002", description="Gave")
    site.billed(reference="Ord-1002", description="Bok")
    site.subscribe(reference="ØST-7", description="Blad")
    put_plan(site, description="Østlandsposten")
    import_bank_file(site, camt(entry(300, reference="Arkiv-77")))
    oystein = site.client(Role.FINANCE, name="Øystein")
    oystein.post("/v1/payouts", gateway="strex", day=TODAY, amount=100, reference="KID 4711")
    refund = site.finance.post(f"/v1/payments/{site.billed(gateway='link')['id']}/reversal")
    site.pass_time(1)
    site.finance.post(f"/v1/reversals/{refund['id']}/complete", reference="BANK-1")
    rival = Desk(site).sign_in(merchant="rival")

    for typed, shown in [
        ("ord-1002", "Gave ORD-1002"),
        ("oRD-1002", "Bok Ord-1002"),
        ("øst-7", "Blad ØST-7"),
        ("østland", "Østlandsposten"),
        ("ARKIV-77", "3.00 NOK"),
        ("kid 4711", "Payout KID 4711"),
        ("bank-1", "Reversal BANK-1"),
        ("øystein", "Decisions by “øystein”"),
    ]:
        assert shown in desk.read("/search", q=typed)
        assert "Nothing has" in rival.read("/search", q=typed)
    assert "Recorded it" in desk.read("/decisions", who="øystein")
    assert "Nothing has" in Desk(site).sign_in(Role.SUPPORT).read("/search", q="kid 4711")


@pytest.mark.only_on("sqlite")
def test_a_number_is_found_as_it_is_written_in_an_accounts_country(site, desk):
    for path, name in (("/search", "q"), ("/subscriber", "number"), ("/payments", "msisdn")):
        assert "+358401234567" in desk.read(path, **{name: "040 123 4567"})
    assert desk.get("/decisions/lookups", number="040 123 4567").status_code == 200
    assert desk.get("/subscriber", number="4012345").status_code == 422


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("merchant", [None, "acme"])
def test_a_search_reads_payments_only_through_the_indexes_of_their_references(site, merchant):
    site.billed(reference="ORD-1"), site.billed(reference="ord-1")
    desk, asked, engine = Desk(site).sign_in(merchant=merchant), [], site.runtime.db.engine
    sa.event.listen(engine, "before_cursor_execute", lambda *call: asked.append(call[2:4]))
    assert "ORD-1" in desk.read("/search", q="Ord-1")
    searches = [(sql, values) for sql, values in asked if "FROM payments" in sql and "ORD-1" in values]
    with site.runtime.db.read() as tx:
        steps = [
            row[3]
            for sql, values in searches
            for row in tx.driver.execute(f"EXPLAIN QUERY PLAN {sql}", values)
        ]
    reads = [step for step in steps if " payments" in step]
    assert len(searches) == 4
    assert [
        step for step in reads if not ("SEARCH" in step and ("_ref=" in step or "reference=" in step))
    ] == []
