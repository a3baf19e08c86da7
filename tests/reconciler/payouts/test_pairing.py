from datetime import date

import pytest

from reconciler.payouts.pairing import Sum, pair


def test_a_payout_leaves_an_earlier_statement_of_the_same_amount_to_the_payout_that_nearly_paid_it():
    statements = [Sum("october", date(2026, 10, 31), 7150), Sum("november", date(2026, 11, 30), 7150)]
    payouts = [Sum("short", date(2026, 11, 15), 7050), Sum("whole", date(2026, 12, 15), 7150)]
    tied = [(found.statements[0].id, found.payouts[0].id) for found in pair(statements, payouts)]
    assert tied == [("october", "short"), ("november", "whole")]


def tied(nets, paid, chosen=None):
    """Statements end on the 28th of the months from January. Payouts are (month, amount), on the 15th."""
    statements = [Sum(f"s{month}", date(2027, month, 28), net) for month, net in enumerate(nets, 1)]
    payouts = [Sum(f"p{n}", date(2027, month, 15), amount) for n, (month, amount) in enumerate(paid, 1)]
    return [
        (" ".join(item.id for item in found.statements + found.payouts), found.difference)
        for found in pair(statements, payouts, chosen)
    ]


@pytest.mark.parametrize(
    ("nets", "paid", "expected"),
    [
        ([1000, 800], [(3, 1775)], [("s1 s2 p1", -25)]),
        ([900, 900, 900], [(3, 1775), (4, 900)], [("s1 s2 p1", -25), ("s3 p2", 0)]),
        ([1000, 800], [(3, 975), (4, 775)], [("s1 p1", -25), ("s2 p2", -25)]),
        ([1000, 1000], [(3, 1500), (4, 500)], [("s1 s2 p1 p2", 0)]),
    ],
)
def test_a_payout_less_a_fee_pays_the_statements_in_a_row_that_come_nearest(nets, paid, expected):
    assert tied(nets, paid) == expected


@pytest.mark.parametrize(
    ("nets", "paid", "expected"),
    [
        ([1000, -300], [(2, 1000), (3, -300)], [("s1 p1", 0), ("s2 p2", 0)]),
        ([1000, -300], [(3, -325)], [("s1", -1000), ("s2 p1", -25)]),
        ([-300, 1000], [(3, 675)], [("s1 s2 p1", -25)]),
        ([700], [(2, -300), (3, 1000)], [("s1 p1 p2", 0)]),
        ([700], [(2, -300)], [("s1", -700), ("p1", -300)]),
        ([-300], [(2, 300)], [("s1", 300), ("p1", 300)]),
    ],
)
def test_a_negative_net_is_collected_or_comes_off_a_payout(nets, paid, expected):
    assert tied(nets, paid) == expected


def test_a_persons_choice_goes_before_amounts_and_payouts_that_share_a_statement_make_one_pair():
    assert tied([900, 900], [(3, 900)], {"p1": ["s2"]}) == [("s1", -900), ("s2 p1", 0)]
    chosen = {"p1": ["s1"], "p2": ["s1", "s2"]}
    assert tied([1000, 1000], [(2, 800), (3, 1200)], chosen) == [("s1 s2 p1 p2", 0)]
