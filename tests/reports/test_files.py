import os
import tempfile
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest

from billing.errors import DatabaseUnavailable
from reports.files import write_whole
from tests.support.books import IN_JANUARY, fetch

pytestmark = pytest.mark.only_on("sqlite")
SETTLEMENT = ("report", "settlement", *IN_JANUARY)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """For the output, and for scratch files too."""
    path = tmp_path / "out"
    path.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(path))
    return path


@pytest.fixture
def outage(monkeypatch):
    def fail(*_):
        raise DatabaseUnavailable("the database is unavailable")

    monkeypatch.setattr("billing.store.transaction.Transaction.stream", fail)


def test_the_files_ending_picks_the_format(site, folder):
    site.billed()
    assert site.command(*SETTLEMENT, "--output", folder / "januar.XLSX").exit_code == 0
    assert openpyxl.load_workbook(folder / "januar.XLSX")["Transactions"].max_row == 2
    refused = site.command("report", "journal", *IN_JANUARY, "--output", folder / "journal.xlsx")
    assert "must be csv, csv-no or gbat10" in refused.stderr
    assert [path.name for path in folder.iterdir()] == ["januar.XLSX"]


def test_a_workbook_goes_down_a_pipe_but_not_to_a_terminal(site, monkeypatch):
    assert site.command(*SETTLEMENT, "--format", "xlsx").stdout_bytes.startswith(b"PK")
    monkeypatch.setattr("service.cli.reports.is_terminal", lambda stream: True)
    result = site.command(*SETTLEMENT, "--format", "xlsx")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "--output" in result.stderr


def test_a_failed_export_leaves_the_earlier_file_and_nothing_else(site, folder, outage):
    site.billed()
    earlier = folder / "januar.xlsx"
    earlier.write_text("earlier")
    assert site.command(*SETTLEMENT, "--output", earlier).exit_code == 1
    assert site.command("report", "transactions", *IN_JANUARY, "--output", folder / "new.csv").exit_code == 1
    assert (list(folder.iterdir()), earlier.read_text()) == ([earlier], "earlier")


def test_a_download_that_cannot_start_is_an_error_and_not_an_empty_file(site, outage):
    site.billed()
    assert fetch(site.finance, "transactions").status_code == 503
    assert fetch(site.finance, "settlement", format="xlsx").status_code == 503


def test_a_missing_folder_is_named(site, folder):
    result = site.command(*SETTLEMENT, "--output", folder / "missing" / "a.csv")
    assert result.stderr == f"Error: {folder}/missing/a.csv: No such file or directory\n"


def test_a_link_is_followed_and_a_private_file_stays_private(folder):
    file, link = folder / "file", folder / "link"
    file.touch(0o600)
    link.symlink_to(file)
    write_whole(link, [b"new"])
    assert (file.read_bytes(), file.stat().st_mode & 0o777, link.is_symlink()) == (b"new", 0o600, True)


def test_a_named_pipe_is_written_to(folder):
    pipe = folder / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        write_whole(pipe, [b"a", b"b"])
    assert (received.result(), pipe.is_fifo()) == (b"ab", True)
