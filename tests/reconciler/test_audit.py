import pytest
import sqlalchemy as sa

from tests.support.books import PAYOUT, go_to, reverse, with_fees

CLOSED_DAY_ENTRY = """
    INSERT INTO ledger_entries (kind, debit_account, credit_account, amount, currency, day, revision,
        merchant, gateway, operator, business_model, service_code, created_at)
    SELECT 'fee', 'fees', 'receivable', 1, currency, day, 0, merchant, gateway, '', '', '', created_at
    FROM payouts
"""
DAMAGE = [
    ("UPDATE ledger_totals SET amount = amount + 1 WHERE kind = 'fee'", "is not the sum of its entries"),
    ("UPDATE ledger_totals SET entries = 7 WHERE kind = 'charge'", "is not the sum of its entries"),
    ("DELETE FROM ledger_entries WHERE kind = 'reversal'", "reversal entries sum to 0"),
    ("UPDATE ledger_entries SET amount = 4901 WHERE amount = 4900", "charge entries sum to 4901"),
    ("UPDATE ledger_entries SET amount = -100 WHERE kind = 'fee'", "fee entries sum to -100"),
    ("UPDATE ledger_entries SET currency = 'EUR' WHERE amount = 4900", "sum to 4900 (EUR)"),
    ("UPDATE ledger_entries SET credit_account = 'bank' WHERE kind = 'charge'", "credit bank"),
    ("UPDATE ledger_entries SET merchant = 'rival'", "which its payment is not"),
    ("UPDATE payments SET status = 'failed' WHERE amount = 4900", "its evidence says billed"),
    ("DELETE FROM evidence WHERE billing = 'billed'", "its evidence says pending"),
    ("UPDATE reversals SET status = 'dismissed'", "its reversal's status contradicts"),
    ("UPDATE payouts SET amount = 3001", "differs from its entries by -1"),
    (CLOSED_DAY_ENTRY, "after those days were closed"),
    (CLOSED_DAY_ENTRY, "belongs to no payment"),
]


@pytest.fixture
def books(start):
    site = start(with_fees({"fixed": 100}))
    site.billed()
    reverse(site, site.billed(amount=1000))
    site.finance.post("/v1/payouts", **PAYOUT)
    go_to(site, 2027, 2, 2)
    site.finance.post("/v1/periods/2027-01/close")
    return site


def test_sound_books_pass_and_their_balances_are_shown(books):
    result = books.command("ledger", "verify")
    assert result.exit_code == 0
    balances = {line.split()[1]: line.split()[2] for line in result.stdout.splitlines() if line[:3] == "NOK"}
    assert balances == {
        "bank": "30.00",
        "fees": "2.00",
        "receivable": "17.00",
        "reversals": "10.00",
        "sales": "-59.00",
    }


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("damage", "finding"), DAMAGE, ids=[finding for _, finding in DAMAGE])
def test_planted_damage_is_found(books, damage, finding):
    with books.runtime.db.write() as tx:
        tx.execute(sa.text(damage))
    result = books.command("ledger", "verify")
    assert result.exit_code == 1
    assert finding in result.stdout
