import json

import pytest

from tests.support.statements import counts, line, statement

pytestmark = pytest.mark.only_on("sqlite")


def test_a_statement_is_tried_imported_and_imported_again(site, tmp_path):
    file = tmp_path / "januar.csv"
    file.write_bytes(statement(line(site.billed()), line(id="nobody")))
    command = ("statements", "import", file, "--gateway", "strex")
    dry = json.loads(site.command(*command, "--dry-run", "--format", "json").stdout)
    assert (counts(dry), dry["filename"]) == ({"matched": 1, "missing_locally": 1}, "januar.csv")
    first, second = site.command(*command).stdout, site.command(*command).stdout
    assert "No payment has this id." in first
    assert "Imported as" in first
    assert "imported before" in second


def test_a_mistake_in_the_file_gets_one_line_and_a_mapping_mends_it(site):
    command = ("statements", "import", "-", "--gateway", "strex")
    content = statement(line(id="x", type="Diverse"))
    refused = site.command(*command, input=content)
    assert (refused.exit_code, refused.stdout, refused.stderr.count("\n")) == (1, "", 1)
    assert "row 2, column 'type': 'Diverse'" in refused.stderr
    assert site.command(*command, "--column", "type=", input=content).exit_code == 0


def test_an_adoption_that_adopts_nothing_says_so(site):
    command = ("statements", "import", "-", "--gateway", "strex", "--adopt")
    assert "Nothing was adopted." in site.command(*command, input=statement(line(site.billed()))).stdout
    assert "Nothing was adopted." not in site.command(*command, input=statement(line(id="theirs"))).stdout
