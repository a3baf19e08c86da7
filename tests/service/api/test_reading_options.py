import pytest

from tests.support.statements import upload

pytestmark = pytest.mark.only_on("sqlite")

CONTENT = "id;Dato;Beløp;Antall;S/H\na;2027-01-11;49;2;H\nb;2027-01-11;20;1;S\n".encode("cp865")


def test_every_option_reaches_the_reader_and_another_reading_is_another_import(site):
    options = {"encoding": "cp865", "ignore": "Antall", "meaning": ["H=charge", "S=reversal"]}
    assert upload(site, CONTENT).status_code == 422
    result = upload(site, CONTENT, **options).json()
    assert (result["totals"][0]["reversed"], result["passed_over"]) == (2000, ["Column 'Antall'"])
    assert site.finance.get(f"/v1/statements/{result['id']}")["passed_over"] == ["Column 'Antall'"]
    assert upload(site, CONTENT, **options).json()["already_imported"]
    assert not upload(site, CONTENT, **options | {"meaning": ["H=charge", "S=failed"]}).json()[
        "already_imported"
    ]


def test_the_commands_dry_run_names_what_it_passed_over(site):
    options = ("--encoding", "cp865", "--ignore", "Antall", "--ignore", "S/H", "--dry-run")
    result = site.command("statements", "import", "-", "--gateway", "strex", *options, input=CONTENT)
    assert "Passed over:\n  Column 'Antall'\n  Column 'S/H'\n" in result.stdout
