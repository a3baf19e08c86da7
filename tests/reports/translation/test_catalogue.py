import ast
import re
from typing import get_args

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
from reconciler.payouts.importing import CreditView
from reconciler.periods.closing import PeriodStatus
from reconciler.statements.tables import LineOutcome, LineType
from reports import checklist, payout_ties
from reports.decisions import SUBJECTS
from reports.translation.catalogue import catalogue_of
from reports.workbook.sheets import english_heading
from tests.reports.translation.sources import (
    PLACEHOLDER,
    ROOT,
    calls,
    evidence_codes,
    said,
    templates,
    wanted,
    written,
)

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
        get_args(payout_ties.Tie.model_fields["status"].annotation),
        get_args(CreditView.model_fields["outcome"].annotation),
        evidence_codes(),
        *ACCOUNTS.values(),
    ),
]


def test_no_text_lacks_a_translation():
    tables = [*payout_ties.CAUSES.values(), *(text for step in checklist.STEPS.values() for text in step)]
    assert len(wanted()) > 800
    assert [text for text in [*wanted(), *tables] if text not in NB.texts] == []


def test_no_sentence_lacks_a_translation():
    assert [code for code in said() if code not in NB.texts] == []


def test_a_sentence_has_a_fixed_code_and_a_value_for_each_placeholder():
    for path, call in calls("say"):
        code, given = call.args[0], {keyword.arg for keyword in call.keywords}
        assert not isinstance(code, ast.JoinedStr), (path, call.lineno)
        if isinstance(code, ast.Constant) and None not in given:
            assert set(PLACEHOLDER.findall(code.value)) == given, (path, call.lineno)


def test_no_code_lacks_a_name():
    assert [code for codes in SHOWN_CODES for code in codes if code not in NB.codes] == []


def test_no_translation_is_stale():
    strings = set(written()) | {str(code) for codes in SHOWN_CODES for code in codes}
    names = {name for text in strings for name in re.findall(r"^\w+$", text)}
    current = strings | set(map(english_heading, names))
    assert [text for text in [*NB.texts, *NB.codes] if text not in current] == []


def test_a_translation_has_the_placeholders_of_its_english():
    def holes(text):
        return set(PLACEHOLDER.findall(text)), re.findall("[{}]", PLACEHOLDER.sub("", text))

    pairs = NB.texts.items()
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
