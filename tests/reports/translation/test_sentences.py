import json
from copy import deepcopy
from datetime import date

import pytest
from pydantic import BaseModel, TypeAdapter

from billing.errors import Conflict, InvalidInput
from billing.payments.tables import PaymentStatus
from billing.sentences import Count, Said, SaidInJson, Sum, Term, either, from_json, say, to_json
from billing.spelling import one_of
from reports.csv_export import stream_csv
from reports.translation.language import Language

FIGURES = say("{amount} on {day}", amount=Sum(104900, "NOK"), day=date(2027, 1, 5))
SENTENCES = [
    (FIGURES, "1,049.00 NOK on 2027-01-05", "1 049,00 NOK den 05.01.2027"),
    (
        say("Not charged. {sentence}", sentence=say("No consent is on record.")),
        "Not charged. No consent is on record.",
        "Ikke belastet. Det er ikke registrert noe samtykke.",
    ),
    (
        say("Sent a stop of {service}.", service="Payments {0} 1.00"),
        "Sent a stop of Payments {0} 1.00.",
        "Sendte stopp for Payments {0} 1.00.",
    ),
    (
        say("Sent a stop of {service}.", service="everything"),
        "Sent a stop of everything.",
        "Sendte stopp for everything.",
    ),
    (
        say("Sent a stop of {service}.", service=say("everything")),
        "Sent a stop of everything.",
        "Sendte stopp for alt.",
    ),
    (either([PaymentStatus.BILLED, Term("bank")]), "billed or bank", "belastet eller bank"),
    (say("{count} days", count=Count(1200)), "1,200 days", "1 200 dager"),
    (
        one_of("aa", ["aaa", "b"]),
        "must be one of: aaa, b; did you mean `aaa`?",
        "må være en av: aaa, b; mente du `aaa`?",
    ),
    (say("Nobody has written this {down}."), *["Nobody has written this {down}."] * 2),
]


def in_norwegian(text):
    return Language("nb").told(text).replace("\xa0", " ")


@pytest.mark.parametrize(("sentence", "english", "norwegian"), SENTENCES)
def test_a_sentence_is_translated_around_its_values_also_after_it_was_stored(sentence, english, norwegian):
    stored = from_json(english, json.loads(json.dumps(to_json(sentence))))
    for one in (sentence, stored, deepcopy(sentence)):
        assert (one, Language("en").told(one), in_norwegian(one)) == (english, english, norwegian)


def test_a_text_is_not_recognised_by_its_wording():
    assert in_norwegian("Statement 7 was undone.") == "Statement 7 was undone."


@pytest.mark.parametrize(
    "stored",
    [
        to_json(FIGURES),
        {"code": "{a}", "values": {"b": 1}},
        {"code": 1, "values": []},
        {"day": "x"},
        [1],
        "x",
        7,
    ],
)
def test_a_code_that_does_not_give_the_text_is_ignored(stored):
    assert [type(from_json(text, stored)) for text in ("Another", ["a", "b"], None)] == [
        str,
        list,
        type(None),
    ]


def test_a_sentence_survives_errors_views_and_held_documents():
    class View(BaseModel):
        detail: Said | None
        more: list[Said]

    view, held = View(detail=FIGURES, more=[FIGURES]), TypeAdapter(list[SaidInJson])
    carried = [
        str(Conflict("wrong", FIGURES)),
        InvalidInput("day", FIGURES).problem,
        view.detail,
        *view.more,
        *held.validate_json(held.dump_json([FIGURES])),
    ]
    assert list(map(in_norwegian, carried)) == ["1 049,00 NOK den 05.01.2027"] * 5
    assert json.loads(view.model_dump_json()) == {"detail": FIGURES, "more": [FIGURES]}


@pytest.mark.parametrize("csv_format", ["csv", "csv-no"])
def test_a_sentence_cannot_become_a_formula_in_a_csv_file(csv_format):
    rows = [[say("{account} cannot reverse.", account="=1+1")]]
    assert b"\n'=1+1 cannot" in b"".join(stream_csv(["detail"], rows, csv_format))
