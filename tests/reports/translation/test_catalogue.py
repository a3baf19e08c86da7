import re
from typing import get_args

import pytest
from babel.messages.pofile import read_po
from jinja2 import nodes

from billing.cases.tables import CaseKind, CaseStatus
from billing.facts import FailureCode, Method
from billing.holds.tables import HoldReason, HoldStatus
from billing.ledger.tables import ACCOUNTS, EntryKind
from billing.payments.tables import PaymentStatus
from billing.reversals.tables import PaidFrom, ReversalReason, ReversalStatus
from billing.subscriptions import tables as record
from billing.subscriptions.rules.external import ComparisonOutcome
from billing.subscriptions.tables import CancelReason, Consent, Interval, PriceNotice, SubscriptionStatus
from reconciler.adjustments.tables import AdjustmentKind, AdjustmentStatus
from reconciler.periods.closing import PeriodStatus
from reconciler.statements.tables import LineOutcome, LineType
from reports import checklist, payout_ties
from reports.decisions import SUBJECTS
from reports.translation.catalogue import PLACEHOLDER, catalogue_of
from reports.translation.language import Language
from reports.workbook.sheets import english_heading
from tests.reports.translation.sources import ROOT, said, shape, templates, wanted, written

NB = catalogue_of("nb")
SHOWN_CODES = [
    *(AdjustmentKind, AdjustmentStatus, CancelReason, CaseKind, CaseStatus, Consent, EntryKind, FailureCode),
    *(Interval, LineType, Method, LineOutcome, PaidFrom, PaymentStatus, PriceNotice, record.ConsentEventKind),
    *(
        ComparisonOutcome,
        HoldReason,
        HoldStatus,
        ReversalReason,
        ReversalStatus,
        SubscriptionStatus,
        SUBJECTS,
        get_args(PeriodStatus),
        *ACCOUNTS.values(),
    ),
]
# The source puts these together from parts.
COMPOSED = {
    "This database has another public_url and lacks the stops_file that it wrote to, "
    "so it may be a copy of one that is charging.": (
        "Denne databasen har en annen public_url og mangler den stops_file som den skrev til, "
        "så den kan være en kopi av en som belaster."
    ),
    "this machine's clock is 3 days behind the database's": (
        "maskinens klokke går 3 dager etter klokken til databasen"
    ),
    "must be one of: a, b; did you mean `a`?": "må være en av: a, b; mente du `a`?",
    "Sent a stop of everything.": "Sendte stopp for alt.",
    "No payment has this id. (a.csv, row 2, x, 1,049.00 NOK on 2027-01-05)": (
        "Ingen betaling har denne ID-en. (a.csv, rad 2, x, 1 049,00 NOK den 05.01.2027)"
    ),
    "It corrects an earlier line. (a.csv, row 2, 1.00 NOK on 2027-01-05)": (
        "Den retter en tidligere linje. (a.csv, rad 2, 1,00 NOK den 05.01.2027)"
    ),
}
COMPOSED_SHAPES = {
    "This database {} and {}, so it may be a copy of one that is charging.",
    *(f"this machine's clock is {{}} {way} {{}}'s" for way in ("ahead of", "behind")),
    "must be one of: {}; did you mean `{}`?",
    "Sent a stop of everything.",
    "only a billed payment can be reversed; this is {}, so {}",
    "Row {} of the statement: {} on {}",
    "{} (statement {}, {} on {})",
    *(f"{{}} ({{}}, {middle}{{}} on {{}})" for middle in ("row {}, {}, ", "row {}, ", "{}, ", "")),
}


def test_no_text_lacks_a_translation():
    known = set(map(shape, NB.texts | NB.stored))
    tables = [*payout_ties.CAUSES.values(), *(text for step in checklist.STEPS.values() for text in step)]
    assert len(wanted()) > 800
    assert [text for text in [*wanted(), *tables] if shape(text) not in known] == []


def test_no_sentence_lacks_a_translation():
    assert [code for code in said() if code not in NB.texts] == []


def test_no_code_lacks_a_name():
    assert [code for codes in SHOWN_CODES for code in codes if code not in NB.codes] == []


def test_no_translation_is_stale():
    strings = set(map(shape, written())) | {str(code) for codes in SHOWN_CODES for code in codes}
    names = {name for text in strings for name in re.findall(r"^\w+$", text)}
    current = strings | set(map(english_heading, names)) | COMPOSED_SHAPES
    assert [text for text in [*NB.texts, *NB.stored, *NB.codes] if shape(text) not in current] == []


def test_a_translation_has_the_placeholders_of_its_english():
    def holes(text):
        return set(PLACEHOLDER.findall(text)), re.findall("[{}]", PLACEHOLDER.sub("", text))

    pairs = [*NB.texts.items(), *NB.stored.items()]
    assert [english for english, norwegian in pairs if holes(english) != holes(norwegian)] == []


def test_no_entry_is_given_twice_or_left_in_doubt():
    path = ROOT / "reports/translation/nb.po"
    with path.open("rb") as file:
        messages = [message for message in read_po(file) if message.id]
    assert len(messages) == path.read_text("utf-8").count("\nmsgid ") - 1
    assert [message.id for message in messages if message.fuzzy or not message.string] == []


def test_a_template_has_no_bare_text_and_gives_each_placeholder_its_value():
    for name, tree in templates():
        markup = " ".join(node.data for node in tree.find_all(nodes.TemplateData))
        bare = re.sub(r"<code>.*?</code>|<[^>]*>|strex-billing|CSV", "", markup)
        assert re.findall("[A-Za-z]{2,}", bare) == [], name
        for call in tree.find_all(nodes.Call):
            if getattr(call.node, "name", None) in ("_", "ngettext") and isinstance(
                call.args[0], nodes.Const
            ):
                given = {keyword.key for keyword in call.kwargs}
                counted = {"count"} if call.node.name == "ngettext" else set()
                assert set(PLACEHOLDER.findall(call.args[0].value)) - counted == given, name


@pytest.mark.parametrize(
    ("english", "norwegian"),
    [
        *COMPOSED.items(),
        ("Not charged. No consent is on record.", "Ikke belastet. Det er ikke registrert noe samtykke."),
        ("Sent a stop of Payments {0} 1.00.", "Sendte stopp for Payments {0} 1.00."),
        (
            "The statement charges 50.00 NOK, where the payment is 49.00 NOK.",
            "Avregningen belaster 50,00 NOK, mens betalingen er på 49,00 NOK.",
        ),
        ("Nobody has written this {down}.", "Nobody has written this {down}."),
    ],
)
def test_a_stored_sentence_is_translated_around_its_values(english, norwegian):
    assert Language("nb").told(english).replace("\xa0", " ") == norwegian
    assert Language("en").told(english) == english
