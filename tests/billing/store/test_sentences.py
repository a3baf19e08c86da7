"""A row keeps the code and values of a sentence beside its text."""

import pytest
import sqlalchemy as sa

from billing.cases.desk import new_case
from billing.cases.tables import Case, CaseKind
from billing.sentences import Sum, say
from tests.support.populated import tables_that_hold
from tests.support.site import NUMBER

OWED = say("{amount} is owed.", amount=Sum(100, "NOK"))


def insert(site, details):
    cases = [
        new_case(site.runtime, CaseKind.DUPLICATE, f"{place:03}", detail, merchant="acme", gateway="strex")
        for place, detail in enumerate(details)
    ]
    with site.runtime.db.write() as tx:
        tx.insert(Case, cases)
    return cases


def values(site):
    with site.runtime.db.read() as tx:
        return [getattr(case.detail, "values", None) for case in tx.all(Case, order_by=[Case.c.subject])]


def with_a_code(site):
    with site.runtime.db.read() as tx:
        return tx.count(Case, Case.c.detail_said.is_not(None))


@pytest.mark.parametrize("count", [1, 40])
def test_the_code_comes_and_goes_with_the_text(site, count):
    cases = insert(site, [*[OWED] * count, "Plain.", say("Fixed.")])
    assert (values(site), with_a_code(site)) == ([*[OWED.values] * count, None, None], count)

    with site.runtime.db.write() as tx:
        for case in cases:
            case.detail = "Changed." if case.detail == OWED else OWED
        tx.save(cases)
    assert (values(site), with_a_code(site)) == ([*[None] * count, OWED.values, OWED.values], 2)

    with site.runtime.db.write() as tx:
        tx.update(Case, detail=OWED)
    assert values(site) == [OWED.values] * (count + 2)
    with site.runtime.db.write() as tx:
        tx.update(Case, detail="")
    assert with_a_code(site) == 0


def test_a_text_that_is_changed_behind_our_back_outranks_its_code(site):
    insert(site, [OWED])
    with site.runtime.db.write() as tx:
        tx.execute(sa.text("UPDATE cases SET detail = 'Mended by hand.'"))
    assert (values(site), site.open_cases()[0]["detail"]) == ([None], "Mended by hand.")


def test_erasure_clears_a_number_from_the_values(site):
    insert(site, [say("See: {sentence}", sentence=say("{number} wrote.", number=NUMBER))])
    site.command("subscribers", "erase", NUMBER, "--yes")
    assert tables_that_hold(site, NUMBER[3:]) == set()
    assert values(site)[0]["sentence"].values == {"number": "[erased]"}
