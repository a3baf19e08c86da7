import shutil

import pytest

from billing.errors import ConfigurationError
from service import scheduled_exports as exports
from service.jobs import all_jobs
from tests.support.books import fetch, go_to
from tests.support.site import at_once


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "exports"


@pytest.fixture
def exporting(start, folder):
    return lambda **settings: start({"exports": {"folder": str(folder)} | settings})


def run(site):
    (job,) = [job for job in all_jobs(site.runtime) if job.name == "exports"]
    return job.run()


def collect(folder):
    """Takes the files away, as an import program would."""
    names = sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
    shutil.rmtree(folder, ignore_errors=True)
    return names


@pytest.mark.only_on("sqlite")
def test_each_day_is_written_once_in_the_early_morning_and_never_by_reconcile(exporting, folder):
    site = exporting(monthly=False, formats=["csv"])
    site.billed()
    assert not folder.exists()
    run(site)
    assert collect(folder) == ["daily/settlement-2027-01-10.csv", "daily/transactions-2027-01-10.csv"]
    go_to(site, 2027, 1, 12, 2, 59)
    assert run(site) == 0
    go_to(site, 2027, 1, 12, 3)
    assert run(site) == 2
    downloaded = fetch(site.finance, "transactions").content
    assert (folder / "daily/transactions-2027-01-11.csv").read_bytes() == downloaded


def test_several_nodes_catch_up_after_downtime_and_write_each_file_once(exporting, folder):
    site = exporting(formats=["json"])
    run(site)
    collect(folder)
    go_to(site, 2027, 2, 2, 9)
    assert sum(at_once(3, lambda _: run(site))) == 23
    days = [f"2027-01-{day}" for day in range(11, 32)] + ["2027-02-01"]
    assert collect(folder) == [
        *(f"daily/settlement-{day}.json" for day in days),
        "monthly/settlement-2027-01.json",
    ]


@pytest.mark.only_on("sqlite")
def test_closed_months_are_written_once_more_with_their_journals(exporting, folder):
    site = exporting(daily=False)
    site.billed()
    go_to(site, 2027, 3, 5)
    run(site)
    assert collect(folder) == ["monthly/settlement-2027-02.xlsx"]
    site.finance.post("/v1/periods/2027-02/close")
    run(site)
    assert collect(folder) == [
        *("closed/journal-2027-01.csv", "closed/journal-2027-02.csv"),
        *("closed/settlement-2027-01.xlsx", "closed/settlement-2027-02.xlsx"),
    ]


@pytest.mark.only_on("sqlite")
def test_a_day_that_could_not_be_written_is_tried_again(exporting, folder):
    site = exporting(monthly=False)
    folder.write_text("a file where the folder should be")
    with pytest.raises(NotADirectoryError):
        run(site)
    folder.unlink()
    run(site)
    assert collect(folder) == ["daily/settlement-2027-01-10.xlsx"]


@pytest.mark.only_on("sqlite")
def test_a_day_is_taken_over_from_a_node_that_died(exporting):
    site = exporting(monthly=False)
    assert exports._claim(site.runtime, "daily")
    assert run(site) == 0
    site.clock.advance(hours=1)
    assert run(site) == 1


@pytest.mark.only_on("sqlite")
def test_a_relative_folder_is_refused(exporting):
    with pytest.raises(ConfigurationError, match=r"exports\.folder: must be an absolute path"):
        exporting(folder="exports")
