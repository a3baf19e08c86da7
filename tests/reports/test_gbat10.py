import pytest

from tests.support.books import IN_JANUARY, JANUARY, PAYOUT, VAT, fetch, gbat10, go_to, reconfigure, with_fees
from tests.support.site import merged


def test_a_sale_and_its_fee_are_posted_with_their_vat(start):
    site = start(merged(VAT, with_fees({"percent": 10, "vat_percent": 25})))
    reconfigure(site, {"gateways": {"strex": {"customer_number": 10001}}})
    site.billed(amount=12500)
    lines = gbat10(site)
    assert [[row[field] for field in (7, 8, 9, 10, 27, 28)] for row in lines] == [
        ["1500", "0", "125.00", "10001", "T", "125.00"],
        ["3000", "3", "-100.00", "", "T", "-125.00"],
        ["2700", "0", "-25.00", "", "F", "0.00"],
        ["7770", "1", "10.00", "", "T", "12.50"],
        ["2710", "0", "2.50", "", "F", "0.00"],
        ["1500", "0", "-12.50", "10001", "T", "-12.50"],
    ]
    assert {(len(row), row[1], row[3], row[5], row[6]) for row in lines} == {
        (28, "GBAT10", "20270111", "1", "2027")
    }


def test_a_voucher_keeps_its_number_whatever_is_exported_or_configured(site):
    site.billed(gateway="link")
    (number,) = {row[2] for row in gbat10(site)}
    site.billed()
    go_to(site, 2027, 1, 12, 9)
    site.billed(gateway="link")
    numbers = {row[2] for row in gbat10(site)}
    assert number in numbers and len(numbers) == 3 and all(len(one) <= 8 for one in numbers)
    reconfigure(site, {"merchants": {"acme": {"default_gateway": None}}, "gateways": {"strex": None}})
    one_day = ("--from", "2027-01-11", "--to", "2027-01-11", "--gateway", "link")
    assert site.command("report", "journal", *one_day, "--format", "gbat10").stdout.split(";")[1] == number


def test_text_cannot_break_a_line_and_a_file_has_one_currency(site):
    site.finance.post("/v1/payouts", **PAYOUT | {"reference": 'Blå;"€\n' + "x" * 200})
    site.finance.post("/v1/payouts", **PAYOUT | {"gateway": "steam", "currency": "EUR"})
    assert "EUR or NOK" in fetch(site.finance, "journal", format="gbat10").json()["detail"]
    first, _ = gbat10(site, currency="nok")
    assert (len(first), len(first[21]), first[21][:10]) == (28, 100, "Payout Blå")
    reconfigure(site, {"journal": {"bank": "19201"}})
    refused = site.command("report", "journal", *IN_JANUARY, "--format", "gbat10", "--currency", "NOK")
    assert (refused.stdout, "four digits" in refused.stderr) == ("", True)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"journal": {"voucher_type": 1000}}, "voucher_type"),
        ({"gateways": {"strex": {"customer_number": 10**9}}}, "customer_number"),
        ({"journal": {"input_vat_code": "H1"}}, "H1"),
    ],
)
def test_a_value_that_does_not_fit_its_field_is_refused_at_export(start, changes, named):
    site = start(merged(merged(VAT, with_fees({"percent": 10, "vat_percent": 25})), changes))
    site.billed()
    refusal = fetch(site.finance, "journal", JANUARY, format="gbat10")
    assert (refusal.status_code, named in refusal.text) == (422, True)
