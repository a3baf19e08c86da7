import html
import io
import re

import openpyxl
import pytest

from billing.categories import CategoryTable
from billing.keys.tables import Role
from reports.translation.catalogue import catalogue_of
from tests.reports.translation.sources import PLACEHOLDER
from tests.service.console.desk import Desk, console_routes, text_of
from tests.support.books import JANUARY
from tests.support.populated import dump
from tests.support.site import NUMBER
from tests.support.statements import TODAY, imported, line

pytestmark = pytest.mark.only_on("sqlite")
DOWNLOADS = {
    "/reversals/export",
    "/decisions/export",
    "/reports/download",
    "/comparison/download",
    "/revenue/download",
}
# What the site's people, files and gateways wrote, and the names of months and of character sets.
DATA = """
    acme strex link steam nrs nth shop billing accounts norsk english nok eur sek dkk windows mac iso
    rival finance gave takk avis nettavisen donation lost disputed adj members xml msisdn as
    jan januar feb februar mars apr mai juni juli aug sep okt nov des desember
    mar april jun jul august september oktober november
"""


def language_of(page):
    return re.search(r'<html lang="(\w+)"', page.text)[1]


def words_in(text):
    """Without ids, which mix digits and letters."""
    return {word for word in re.findall(r"\w{2,}", text.lower()) if word.isalpha() and word.strip("abcdef")}


def shown_words(page):
    markup = re.sub(r"<(code|q|pre)>.*?</\1>", " ", page.text, flags=re.S)
    markup = re.sub(r"[\w.-]+ \(command line\)|\bno\.(telenor|telia|ice)", " ", markup)  # an actor; operators
    labels = re.findall(r'(?:aria-label|placeholder|data-heading)="(.*?)"', markup)
    return words_in(html.unescape(" ".join([re.sub(r"<[^>]*>", " ", markup), *labels])))


def pay_out(desk, amount):
    return desk.post("/payouts", account="strex NOK", day=TODAY, amount=amount, reference=amount)


@pytest.mark.parametrize(
    ("accepted", "language"),
    [
        *[
            (tag, "nb")
            for tag in ("nb", "no", "nn-NO", "NB-no,en;q=0.8", "sv,no;q=0.8,en;q=0.5", "en;q=0.1,nn")
        ],
        *[(tag, "en") for tag in ("", "*", "en-GB,nb;q=0.9", "nb;q=0", "nl", ";;q=x")],
    ],
)
def test_the_browser_chooses_the_language(site, accepted, language):
    assert language_of(Desk(site).client.get("/sign-in", headers={"Accept-Language": accepted})) == language


def test_the_persons_choice_outranks_the_browsers_and_outlasts_the_visit(site):
    desk = Desk(site)
    desk.client.environ_base["HTTP_ACCEPT_LANGUAGE"] = "en"
    assert '<a href="?language=nb" lang="nb">Norsk</a>' in desk.get("/sign-in").text
    assert "Nøkkelen din" in desk.read("/sign-in", language="nb")
    assert "Nøkkel: er ukjent eller trukket tilbake." in text_of(desk.post("/sign-in", key="wrong"))
    assert 'href="?status=failed&amp;language=en"' in desk.sign_in().get("/payments", status="failed").text
    assert "Du er logget ut." in text_of(desk.post("/sign-out"))
    assert desk.client.get_cookie("language").max_age == 365 * 24 * 3600
    assert [language_of(desk.get("/sign-in", language=code)) for code in ("xx", "en", "")] == [
        "nb",
        "en",
        "en",
    ]


def test_no_page_has_a_word_that_is_neither_norwegian_nor_data(site, desk, ids):
    ids["statement_id"] = imported(site, line(id="9001"), line(site.billed(), amount="1.00"))["id"]
    catalogue = catalogue_of("nb")
    texts = [*catalogue.texts.values(), *catalogue.codes.values()]
    known = words_in(PLACEHOLDER.sub(" ", " ".join([*texts, DATA])))
    categories = words_in(" ".join(one.name or "" for one in CategoryTable({}).all()).replace("_", " "))
    desk.get("/plans", language="en")  # a template must not keep its first reader's language
    desk.get("/", language="nb")
    paths = set(console_routes(desk.app, "GET", ids)) - DOWNLOADS
    paths |= {
        "/months/2026-12",
        "/payments/absent",
        "/cases?status=resolved",
        f"/subscriber?number={NUMBER[1:]}",
    }
    paths |= {f"/payments/{payment['id']}" for payment in site.shop.all("/v1/payments")}
    paths |= {f"/cases/{case['id']}" for case in site.open_cases()}
    before, strange = dump(site, but=["lookups"]), {}
    for path in sorted(paths):
        page = desk.get(path)
        assert (page.status_code, language_of(page)) == (404 if "absent" in path else 200, "nb"), path
        if words := shown_words(page) - known - (categories if path.startswith("/plans") else set()):
            strange[path] = words
    assert not strange, str(strange)
    assert dump(site, but=["lookups"]) == before


def test_amounts_and_days_are_shown_and_typed_the_norwegian_way(site, desk):
    desk.get("/", language="nb")
    for typed in ("12 345,50", "12\xa0345,50", "12.345,50", "kr 12345,5"):
        assert "Utbetalingen på 12 345,50 NOK er registrert." in text_of(pay_out(desk, typed))
    assert "Utbetalingen på 99,00 NOK" in text_of(pay_out(desk, "99,-"))
    assert "Beløp: kan ha både desimaltegn og tusenskille" in text_of(pay_out(desk, "1.500"))
    assert re.search(r"\d\. jan\. 2027", desk.read("/payouts"))
    adjustment = {"kind": "write_off", "account": "strex NOK", "day": TODAY, "reason": "Feil"}
    assert "Tapsføring -1 000,00 NOK" in text_of(
        desk.post("/adjustments", amount="−1\xa0000,00", **adjustment)
    )


def test_peoples_text_is_neither_markup_nor_translated(site, desk):
    payment = site.billed()
    reversal = site.finance.post(f"/v1/payments/{payment['id']}/reversal", note="Refunded")
    page = desk.get("/search", q="<b>{text}%s", language="nb")
    assert "«&lt;b&gt;{text}%s»" in page.text
    assert "Merknad Refunded" in desk.read(f"/reversals/{reversal['id']}")


def test_the_workbook_follows_the_console_and_the_csv_files_do_not(site, desk):
    site.billed()

    def download(language, report):
        with desk.get("/reports/download", report=report, format="csv", language=language, **JANUARY) as file:
            return file.data

    assert openpyxl.load_workbook(io.BytesIO(download("nb", "workbook"))).sheetnames[0] == "Sammendrag"
    assert openpyxl.load_workbook(io.BytesIO(download("en", "workbook"))).sheetnames[0] == "Summary"
    for report in ("settlement", "transactions", "journal"):
        assert download("nb", report) == download("en", report)


def test_an_auditor_is_given_no_form_that_changes_anything(site, ids):
    auditor = Desk(site).sign_in(Role.AUDITOR)
    paths = set(console_routes(auditor.app, "GET", ids)) - DOWNLOADS - {"/sign-in"} | {"/months/2026-12"}
    assert [path for path in paths if 'method="post"' in auditor.get(path).text.partition("<main")[2]] == []
