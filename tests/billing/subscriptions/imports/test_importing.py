import os

import pytest

from tests.support.site import NUMBER

CLEAN = (
    "msisdn,amount,interval,next_charge_on,description,service_code\n"
    "+4798079008,49.00,monthly,2027-01-31,Fadder,03001\n"
    "+4791000001,1234.50,yearly,2027-01-11,Blåbær,03001\n"
)
FROM_NORWEGIAN_EXCEL = (
    "Faste givere;;;;;\r\n\r\n"
    "MOBILNUMMER;Beløp;Intervall;Neste trekk;Beskrivelse;Tjenestekode\r\n"
    "980 79 008;kr 49,-;Månedlig;31.01.2027;Fadder;3001\r\n"
    "4791000001;1 234,50;årlig;11.01.2027;Blåbær;3001\r\n"
    "Sum;1 283,50;;;;\r\n"
)


@pytest.fixture
def take_over(site, tmp_path):
    def run(text, *options, encoding="utf-8"):
        (tmp_path / "subscribers.csv").write_bytes(text.encode(encoding))
        return site.command(
            "subscriptions", "import", tmp_path / "subscribers.csv", "--merchant", "acme", *options
        )

    return run


def stored(site):
    fields = ("msisdn", "amount", "interval", "next_charge_on", "description", "service_code", "status")
    return sorted(tuple(row[name] for name in fields) for row in site.shop.all("/v1/subscriptions"))


@pytest.mark.parametrize(("text", "encoding"), [(CLEAN, "utf-8"), (FROM_NORWEGIAN_EXCEL, "cp1252")])
def test_subscribers_are_taken_over_and_charged_when_due(site, take_over, text, encoding):
    assert take_over(text, encoding=encoding).stdout.startswith("new: 2\nalready here: 0\ndue at once: 1\n")
    assert stored(site) == [
        ("+4791000001", 123450, "yearly", "2027-01-11", "Blåbær", "03001", "active"),
        (NUMBER, 4900, "monthly", "2027-01-31", "Fadder", "03001", "active"),
    ]
    site.bill_on("2027-01-11")
    assert [booking.amount for booking in site.world.books] == [123450]
    assert site.texts_to() == []


def test_a_dry_run_stores_nothing(site, take_over):
    assert "yearly: 1,234.50 NOK" in take_over(CLEAN, "--dry-run").stdout
    assert stored(site) == []


def test_importing_again_adds_nobody_and_wakes_nobody_who_has_stopped(site, take_over):
    site.subscribe(msisdn="+4791000001", description="blåbær")
    assert take_over(CLEAN + CLEAN.splitlines()[1]).stdout.startswith("new: 1\nalready here: 2\n")
    site.sandbox.text(NUMBER, "2002", "STOPP")
    site.settle()
    for text in (CLEAN, CLEAN.replace("Fadder", "Fast giver")):
        assert take_over(text).stdout.startswith("new: 0\n")
    assert [row[-1] for row in stored(site)] == ["active", "canceled"]


@pytest.mark.only_on("sqlite")
def test_one_bad_row_refuses_the_file_by_row_and_column(site, take_over):
    for old, new, place in [
        ("yearly", "daily", "interval"),
        ("1234.50", "9999.00", "amount"),
        ("1234.50", "0", "amount"),
        ("1234.50", "12.50 €", "amount"),
        ("+4791000001", "4.79E+09", "msisdn"),
        ("2027-01-11", "2072-01-11", "next_charge_on"),
        (
            "+4791000001,1234.50,yearly,2027-01-11,Blåbær",
            "+4798079008,50.00,monthly,2027-01-31,Fadder",
            "msisdn",
        ),
    ]:
        result = take_over(CLEAN.replace(old, new))
        assert result.exit_code == 1
        assert "row 3" in result.stderr and place in result.stderr, result.stderr
    assert stored(site) == []


@pytest.mark.only_on("sqlite")
def test_the_file_can_be_a_pipe(site):
    reading, writing = os.pipe()
    os.write(writing, CLEAN.encode())
    os.close(writing)
    result = site.command("subscriptions", "import", f"/dev/fd/{reading}", "--merchant", "acme")
    os.close(reading)
    assert result.stdout.startswith("new: 2\n")
