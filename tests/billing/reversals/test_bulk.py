from unittest import mock

import pytest

from billing.errors import DatabaseUnavailable
from billing.keys.tables import Role
from billing.reversals import bulk
from tests.support.holds import bring, numbers, refusal
from tests.support.members import member


def reversing(client, filter, **body):
    return client.request("POST", "/v1/reversals/bulk", json={"filter": filter} | body)


def refunded(site):
    site.pass_time(1, 3, 15, 60)
    return sorted(booking.msisdn for booking in site.world.books if booking.amount < 0)


def billed_import(site):
    made = bring(site, 4)
    member(site)
    site.bill_on("2027-01-15")
    return {"import_id": made}


def test_a_dry_run_counts_and_the_count_must_be_the_one_that_was_seen(site):
    chosen = billed_import(site)
    seen = reversing(site.finance, chosen, dry_run=True).json()
    assert (seen["count"], seen["totals"]) == (4, [{"currency": "NOK", "count": 4, "amount": 39600}])
    assert refusal(reversing(site.finance, chosen, note="Wrong", expected_count=3)) == (409, "count_differs")
    assert refunded(site) == []
    assert reversing(site.finance, chosen, note="Wrong", expected_count=4).json()["approved"] == 4
    assert refunded(site) == numbers(4)
    assert reversing(site.finance, chosen, dry_run=True).json()["left_out"] == {"already_reversed": 4}


@pytest.mark.only_on("sqlite")
def test_it_takes_the_lists_filters_and_keeps_to_the_keys_merchant(site):
    billed_import(site)
    (run,) = site.shop.all("/v1/billing-runs")
    site.billed()
    for chosen, count in [
        ({"run_id": run["id"]}, 5),
        ({"from": "2027-01-15"}, 6),
        ({"msisdn": "980 79 008"}, 2),
    ]:
        assert len(site.shop.all("/v1/payments", **chosen)) == count
        assert reversing(site.shop, chosen, dry_run=True).json()["count"] == count
        assert reversing(site.rival, chosen, dry_run=True).json()["count"] == 0


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("chosen", "body"),
    [
        ({}, {"dry_run": True}),
        ({"run": "1"}, {"dry_run": True}),
        ({"gateway": "strx"}, {"dry_run": True}),
        ({"gateway": "strex"}, {"note": "Why"}),
        ({"gateway": "strex"}, {"expected_count": 0}),
    ],
)
def test_what_could_reverse_more_than_was_meant_is_refused(site, chosen, body):
    assert reversing(site.finance, chosen, **body).status_code == 422


def test_the_second_approval_goes_by_the_total(start):
    site = start({"second_approval_above": 20000})
    asked = billed_import(site), {"note": "Wrong", "expected_count": 4}
    for _ in range(2):
        assert reversing(site.finance, asked[0], **asked[1]).json()["proposed"] == 4
    one = site.finance.all("/v1/reversals")[0]
    alone = site.finance.request("POST", f"/v1/reversals/{one['id']}/approve", json={})
    assert (refusal(alone), refunded(site)) == ((409, "second_person_needed"), [])
    assert (
        reversing(site.client(Role.FINANCE, name="Colleague"), asked[0], **asked[1]).json()["approved"] == 4
    )
    assert refunded(site) == numbers(4)


def test_after_a_crash_the_same_request_finishes_it(site):
    chosen = billed_import(site) | {"status": "billed"}
    real, calls = bulk.ask_for_reversal, iter([True, True, False])

    def crashing(*arguments):
        if next(calls):
            return real(*arguments)
        raise DatabaseUnavailable("it is gone")

    with mock.patch.multiple(bulk, ask_for_reversal=crashing, _IN_A_COMMIT=1):
        assert reversing(site.finance, chosen, note="Wrong", expected_count=4).status_code == 503
    assert len(refunded(site)) == 2
    assert reversing(site.finance, chosen, note="Wrong", expected_count=4).json()["approved"] == 2
    assert refunded(site) == numbers(4)
