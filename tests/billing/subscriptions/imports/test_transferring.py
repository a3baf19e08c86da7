import openpyxl
import pytest

from billing.subscriptions.imports.transfer import _KINDS
from billing.tabular.columns import Kind
from reports.workbook import cells
from tests.support.books import sheet_rows
from tests.support.members import (
    OTHER,
    PAPER,
    act,
    bill_through,
    import_members,
    member,
    on_plan,
    patch,
    put_plan,
    row,
    text,
)
from tests.support.site import NUMBER, open_site

NOT_CARRIED = (
    "id",
    "created_at",
    "import_id",
    "price_notice",
    "coming_from",
    "next_amount",  # a rise's 30 days start again
    "canceled_at",
    "business_model",
)
STRANGER = "+4791000009"


def shown(site):
    rows = [
        {name: value for name, value in one.items() if name not in NOT_CARRIED}
        for one in site.shop.all("/v1/subscriptions")
    ]
    return sorted(rows, key=lambda one: (one["msisdn"], one["description"], one["status"]))


@pytest.mark.only_on("sqlite")
def test_a_pause_that_keeps_its_days_goes_into_a_workbook(site, tmp_path):
    act(site, member(site), "pause", keep_paid_days=True)
    site.command("subscriptions", "export", "--merchant", "acme", "--output", tmp_path / "out.xlsx")
    (row,) = sheet_rows(openpyxl.load_workbook(tmp_path / "out.xlsx").active)
    assert str(row["Kept from"].date()) == "2027-01-11"


def test_each_day_and_moment_of_an_export_has_a_workbooks_format():
    formats = {Kind.DAY: cells.DAY, Kind.MOMENT: cells.MOMENT, Kind.AMOUNT: cells.AMOUNT}
    for name, kind in _KINDS.items():
        assert cells.number_format(name) == formats.get(kind, cells.TEXT), name


@pytest.mark.parametrize(
    ("name", "options"), [("out.csv", ()), ("out.csv", ("--format", "csv-no")), ("out.xlsx", ())]
)
def test_an_export_is_read_back_whole(site, tmp_path, name, options):
    put_plan(site, trial_days=60, intro={"amount": 100, "periods": 2})
    odd = {"description": "=Blå; -bær", "reference": "007", "metadata": {"a": ";=1  b"}, "age": 18}
    member(site, next_charge_on="2027-01-31", text="Hei,\n  du!", **odd)
    patch(site, member(site, msisdn="+4791000002"), amount=12900)
    act(site, member(site, msisdn="+4791000003", next_charge_on="2027-02-20"), "pause", until="2027-04-01")
    act(site, member(site, msisdn="+4791000004", next_charge_on="2027-02-20"), "cancel", at_period_end=True)
    act(site, member(site, msisdn="+4791000005"), "cancel")
    on_plan(site, msisdn="+4791000006")
    member(site, msisdn=OTHER)
    for msisdn in (OTHER, STRANGER):
        text(site, "STOPP", msisdn=msisdn)
    member(site, msisdn=OTHER, description="Fadder")
    site.bill_on("2027-01-31")
    path, reading = tmp_path / name, ("subscriptions", "import", tmp_path / name, "--merchant", "acme")
    assert (
        site.command("subscriptions", "export", "--merchant", "acme", "--output", path, *options).exit_code
        == 0
    )
    assert site.command(*reading).stdout.startswith("new: 0\nalready here: 8\ndue at once: 0\n")

    (tmp_path / "new").mkdir()
    with open_site(
        f"sqlite:///{tmp_path}/new/billing.db", tmp_path / "new", at=site.clock.now(), seed=1
    ) as other:
        assert other.command(*reading, "--dry-run").stdout.startswith("new: 6\n")
        assert other.shop.all("/v1/subscriptions") == []
        assert "ended earlier: 2\nstops: 2" in other.command(*reading).stdout
        assert shown(other) == shown(site)
        assert import_members(other, *map(row, (OTHER, STRANGER, "+4791000005"))).startswith("new: 0\n")
        del site.world.books[:]
        for either in (site, other):
            either.settle()
            bill_through(either, "2027-04-30")
        paid, paid_there = (
            sorted((one.msisdn, one.at.date(), one.amount) for one in either.world.books)
            for either in (site, other)
        )
        # The rise's 30 days start again.
        assert {(msisdn, str(day), amount) for msisdn, day, amount in set(paid_there) - set(paid)} == {
            ("+4791000002", "2027-02-15", 9900)
        }
        assert len(paid_there) == len(paid) > 10


@pytest.mark.only_on("sqlite")
def test_an_export_that_was_edited_badly_is_refused_by_its_place(site, tmp_path):
    member(site)
    exported = site.command("subscriptions", "export", "--merchant", "acme").stdout.splitlines()
    for lines, why in [
        ([exported[0], exported[1].replace("active", "utmeldt")], "row 2, column 'status'"),
        ([f"{exported[0]},Sluttet", f"{exported[1]},ja"], "--ignore 'Sluttet'"),
    ]:
        (tmp_path / "edited.csv").write_text("\n".join(lines))
        assert (
            why
            in site.command("subscriptions", "import", tmp_path / "edited.csv", "--merchant", "acme").stderr
        )


@pytest.mark.only_on("sqlite")
def test_the_paid_days_of_one_who_has_stopped_go_along(site, tmp_path):
    member(site)
    site.bill_on("2027-01-15")
    text(site, "STOPP")
    site.command("subscriptions", "export", "--merchant", "acme", "--output", tmp_path / "out.csv")
    site.command(
        "subscriptions",
        "import",
        tmp_path / "out.csv",
        "--merchant",
        "rival",
        "--column",
        "gateway=",
        "--ignore",
        "gateway",
    )
    returning = PAPER | {"msisdn": NUMBER, "consent": "existing", "next_charge_on": "2027-01-15"}
    assert site.rival.post("/v1/subscriptions", **returning)["next_charge_on"] == "2027-02-15"
