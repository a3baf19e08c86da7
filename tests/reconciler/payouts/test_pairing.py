from datetime import date

from reconciler.payouts.pairing import Sum, pair


def test_a_payout_leaves_an_earlier_statement_of_the_same_amount_to_the_payout_that_nearly_paid_it():
    statements = [Sum("october", date(2026, 10, 31), 7150), Sum("november", date(2026, 11, 30), 7150)]
    payouts = [Sum("short", date(2026, 11, 15), 7050), Sum("whole", date(2026, 12, 15), 7150)]
    tied = [(found.statements[0].id, found.payouts[0].id) for found in pair(statements, payouts)]
    assert tied == [("october", "short"), ("november", "whole")]
