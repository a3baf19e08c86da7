"""What lower layers have stored and named, as a Norwegian reader meets it."""

import io
from types import SimpleNamespace

import openpyxl
import pytest

from billing.cases.desk import RECONCILER, close_cases
from billing.cases.tables import Case, CaseKind
from billing.errors import InvalidInput
from billing.facts import Source
from billing.gateways.http import GARBLED
from billing.payments.product import check_cap
from billing.payments.tables import Evidence
from reports.translation.catalogue import catalogue_of
from reports.translation.language import Language
from service.console.wording import own_words
from tests.service.console.desk import Desk, text_of
from tests.service.console.test_every_link import links_on
from tests.service.console.waiting import SETTINGS, leave_everything_waiting
from tests.support.bank import camt, entry
from tests.support.books import fetch
from tests.support.statements import imported, line

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def left_in_english(monkeypatch):
    """Each code and sentence for which Norwegian is sought in vain."""
    missed, catalogue, name_of, told = set(), catalogue_of("nb"), Language.name_of, Language.told

    def watched_name_of(self, code):
        # Those with capitals or digits are a gateway's own.
        if code not in catalogue.codes and code.islower() and code.replace("_", "").isalpha():
            missed.add(code)
        return name_of(self, code)

    def watched_told(self, english):
        if not getattr(english, "values", None) and english not in catalogue.texts and " " in english:
            missed.add(english)
        return told(self, english)

    monkeypatch.setattr(Language, "name_of", watched_name_of)
    monkeypatch.setattr(Language, "told", watched_told)
    return missed


def test_no_status_actor_code_or_sentence_stays_english_on_any_page(start, left_in_english):
    site = start(SETTINGS)
    leave_everything_waiting(site)
    imported(site, line(id="another stray"))
    with site.runtime.db.write() as tx:
        subjects = [case.subject for case in tx.all(Case, Case.c.kind == CaseKind.MISSING_LOCALLY)]
        close_cases(site.runtime, tx, subjects, CaseKind, "Settled by later evidence.")
    desk = Desk(site).sign_in()
    desk.get("/", language="nb")
    seen, ahead = set(), {"/?", "/cases?status=resolved"}
    while ahead:
        seen.add(address := ahead.pop())
        with desk.get(address) as page:
            if page.get_data() and page.mimetype == "text/html":
                assert RECONCILER not in text_of(page), address
                ahead |= set(links_on(address, page)) - seen
    with site.runtime.db.read() as tx:
        reported = tx.all(Evidence, Evidence.c.source.in_([Source.REPORT, Source.POLL]))
    gateways_words = {word for item in reported for word in (item.code, item.detail)}
    assert left_in_english - gateways_words == set()


def test_a_line_and_its_case_are_norwegian_on_the_page_and_in_the_workbook_and_english_in_the_api(site):
    statement = imported(site, line(site.billed(), amount="50.00"))
    desk, (case,) = Desk(site).sign_in(), site.open_cases()
    assert case["detail"].startswith("The statement charges 50.00 NOK, where the payment is 49.00 NOK.")

    norwegian = "Avregningen belaster 50,00 NOK, mens betalingen er på 49,00 NOK."
    for path in (f"/statements/{statement['id']}", f"/cases/{case['id']}"):
        assert norwegian in desk.read(path, language="nb")
    book = openpyxl.load_workbook(
        io.BytesIO(fetch(site.finance, "settlement", format="xlsx", language="nb").content)
    )
    having = {sheet.title for sheet in book if norwegian in str(list(sheet.values)).replace("\\xa0", " ")}
    assert having == {"Avvik mot avregning", "Åpne saker"}


def test_the_evidence_of_an_adopted_charge_is_translated_with_no_values_stored(site):
    imported(site, line(id="old", msisdn="4791000001"), adopt="true")
    with site.runtime.db.read() as tx:
        (item,) = tx.all(Evidence, Evidence.c.source == Source.STATEMENT, Evidence.c.detail_said.is_(None))
    page = Desk(site).sign_in().read(f"/payments/{item.payment_id}", language="nb")
    assert "Rad 2 i avregningen: 49,00 NOK den " in page


def test_an_amount_above_the_cap_is_refused_in_norwegian(site):
    with pytest.raises(InvalidInput) as raised:
        check_cap(site.runtime, "acme", 500_001)
    assert Language("nb").told(raised.value.problem).startswith("er over brukerstedets grense på 5\xa0000,00")


def test_a_held_bank_file_keeps_its_sentences(site):
    desk = Desk(site).sign_in()
    desk.get("/", language="nb")
    assert "post 1" in text_of(desk.post("/bank-files", file=(io.BytesIO(camt(entry(300))), "bank.xml")))


def test_our_own_code_in_the_evidence_is_named(site):
    item = SimpleNamespace(code=GARBLED.code, detail=GARBLED.detail, actor=None)
    with Desk(site).app.test_request_context("/?language=nb"):
        assert own_words(item) == "Uleselig svar: svaret kunne ikke leses"
