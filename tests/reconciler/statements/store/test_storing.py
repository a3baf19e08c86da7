import io
from contextlib import contextmanager
from datetime import date
from itertools import count

import pytest

from billing.errors import Conflict
from reconciler.statements import importing
from reconciler.statements.store import batches as storing
from reconciler.statements.store import evidence_and_cases as applying
from reconciler.statements.tables import Statement, StatementLine, StatementMapping
from reports.statement_differences import differences, statement_sums
from tests.support.site import at_once
from tests.support.statements import case_kinds, counts, imported, line, statement, upload

JANUARY = date(2027, 1, 1), date(2027, 1, 31)


class Crash(BaseException):
    pass


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(storing, "BATCH", 2)
    monkeypatch.setattr(applying, "BATCH", 2)


def import_here(site, *lines):
    return importing.import_statement(site.runtime, "strex", io.BytesIO(statement(*lines)), "a.csv", "Test")


@contextmanager
def before_write(site, number, act):
    """Calls `act` before the runtime's write transaction of that number, counted from 0."""
    real, writes = site.runtime.db.write, count()

    def write():
        if next(writes) == number:
            act()
        return real()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(site.runtime.db, "write", write)
        yield


def crash():
    raise Crash


def seen_by_readers(site):
    with site.runtime.db.read() as tx:
        lines = sum(total.lines for total in statement_sums(tx, *JANUARY))
        return len(site.finance.all("/v1/statements")), lines, len(list(differences(tx, *JANUARY)))


def stored(site, model):
    with site.runtime.db.read() as tx:
        return tx.count(model)


def test_a_dry_run_gives_the_same_result_and_stores_nothing(site):
    payment = site.billed()
    lines = line(payment), line(payment, amount=-4900), line(id="nobody")
    dry = imported(site, *lines, dry_run="true", save_mapping="true")
    assert [stored(site, model) for model in (Statement, StatementLine, StatementMapping)] == [0, 0, 0]
    assert (dry["id"], case_kinds(site), site.reread(payment)["status"]) == (None, [], "billed")
    real = imported(site, *lines)
    assert (dry["summary"], dry["differences"]) == (real["summary"], real["differences"])


@pytest.mark.parametrize("recovery", ["job", "import again"])
def test_a_crash_before_any_commit_leaves_all_or_nothing(site, recovery):
    seen = set()
    for round_ in count():
        listed, late = site.billed(), site.billed()
        import_here(site, line(listed))
        statements, lines, differing = before = seen_by_readers(site)
        after = (statements + 1, lines + 4, differing + 2)
        later = [line(late), *(line(id=f"nobody-{round_}-{number}") for number in range(3))]
        try:
            with before_write(site, round_, crash):
                import_here(site, *later)
            break
        except Crash:
            assert seen_by_readers(site) in (before, after)
            seen.add(seen_by_readers(site) == after)
        site.clock.advance(minutes=1)
        if recovery == "job":
            site.settle()
            assert stored(site, Statement) == seen_by_readers(site)[0]
            assert len(case_kinds(site)) == seen_by_readers(site)[2]
        assert counts(import_here(site, *later).model_dump()) == {"matched": 1, "missing_locally": 3}
        assert seen_by_readers(site) == after
        assert case_kinds(site) == ["missing_locally"] * 3 * (round_ + 1)
    assert seen == {False, True}


def test_imports_at_once_count_each_line_once(site):
    lines = [line(site.billed()) for _ in range(3)] + [line(id="nobody")]
    files = [lines, lines, lines[::-1], lines[1:] + lines[:1]]
    results = at_once(4, lambda index: import_here(site, *files[index]))
    assert results[0].id == results[1].id
    assert seen_by_readers(site) == (3, 4, 1)
    assert case_kinds(site) == ["missing_locally"]


def test_an_import_that_another_overtakes_is_matched_again(site):
    lines = line(site.billed()), line(id="nobody")
    with before_write(site, 0, lambda: import_here(site, *reversed(lines))):
        assert import_here(site, *lines).already_counted == 2


def test_charges_go_on_in_the_middle_of_an_import(site):
    charged = []
    with before_write(site, 2, lambda: charged.append(site.billed())):
        result = import_here(site, *(line(id=f"nobody-{number}") for number in range(5)))
    assert (len(charged), result.summary.missing_locally) == (1, 5)


def test_an_importer_that_wakes_up_after_its_lease_stores_no_more(site):
    with (
        before_write(site, 2, lambda: site.pass_time(60)),
        pytest.raises(Conflict, match="import the file again"),
    ):
        import_here(site, *(line(id=f"nobody-{number}") for number in range(5)))
    assert (stored(site, Statement), stored(site, StatementLine)) == (0, 0)


@pytest.mark.only_on("sqlite")
def test_an_import_gives_up_waiting_for_one_that_is_under_way(site, monkeypatch):
    monkeypatch.setattr(importing, "WAIT_SECONDS", 1)
    answers = []
    with before_write(site, 1, lambda: answers.append(upload(site, statement(line(id="other"))))):
        import_here(site, line(id="first"))
    assert (answers[0].status_code, answers[0].json()["code"]) == (409, "import_under_way")
