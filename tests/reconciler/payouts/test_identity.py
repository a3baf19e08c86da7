"""Each credit once, in whichever files and order it comes."""

import random
from datetime import date
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from billing.money import to_major
from reconciler.payouts.identity import Outcome, Sighting, identify
from tests.support.bank import camt, entry, import_bank_file, transfer

pytestmark = pytest.mark.only_on("sqlite")


def sheet(*rows, headings="Bokføringsdato;Beløp;Betaler;Arkivreferanse"):
    return "\n".join([headings, *rows]).encode()


def credits(*rows, day=date(2027, 1, 11)):
    return sheet(*(f"{day:%d.%m.%Y};{to_major(amount)};Strex AS;{name}" for amount, name in rows))


def payouts(site):
    return sorted(row["amount"] for row in site.finance.all("/v1/payouts") if not row["undone_at"])


def questions(site):
    return site.finance.get("/v1/payouts/questions")["data"]


def answer(site, question_id, is_new):
    body = {"is_new": is_new, "note": "The bank says so"}
    return site.finance.request("POST", f"/v1/payouts/questions/{question_id}/answer", json=body)


def start_again(site):
    for row in site.finance.all("/v1/payouts"):
        site.finance.request("POST", f"/v1/payouts/import/{row['bank_file_id']}/undo", json={"note": "Again"})


def notified(amount, reference, **more):
    return camt(entry(amount, reference=reference, **more), kind="054")


BATCH = camt(entry(800, transfer(amount=500), transfer(amount=300), reference="B1"))
UNDIVIDED = camt(entry(800, reference="B1"))


@st.composite
def months(draw):
    """The true batches of some days, and the files that a bank makes of them."""
    batches = st.lists(
        st.lists(st.sampled_from([100, 200, 300, 500, 700, 1100]), min_size=1, max_size=3), max_size=3
    )
    days, files = draw(st.lists(batches, min_size=1, max_size=3)), []
    for day, own in enumerate(days):
        parts = [part for batch in own for part in batch]
        files += [[(day, "camt.054", part, (part,), f"T{n}")] for n, part in enumerate(parts)]
        divides, names = draw(st.booleans()), draw(st.booleans())
        told = [
            (tuple(batch) if divides and batch[1:] else (), f"B{n}" * names) for n, batch in enumerate(own)
        ]
        files.append([(day, "camt.053", sum(batch), *said) for batch, said in zip(own, told, strict=True)])
        rows = [(day, "spreadsheet", sum(batch), (), f"A{n}") for n, batch in enumerate(own)]
        cut = draw(st.integers(0, len(rows)))
        files += [rows[:cut], rows[cut:], rows]
    return sum(sum(map(sum, own)) for own in days), files


@settings(max_examples=300)
@given(months(), st.randoms(use_true_random=False))
def test_the_sum_is_the_same_for_any_order_and_repetition_of_a_months_files(month, chance):
    truth, files = month
    files += chance.choices(files, k=3)
    chance.shuffle(files)
    seen, recorded = {}, {}
    for number, file in enumerate(files):
        for day, kind, amount, parts, reference in file:
            seen.setdefault(day, []).append(Sighting(str(number), kind, amount, parts, reference or None))
        for day, sightings in seen.items():
            verdicts = identify(sightings, recorded.setdefault(day, [])).values()
            recorded[day] += {one.payouts[-1] for one in verdicts if one.outcome is Outcome.NEW}
        assert sum(one.amount for own in recorded.values() for one in own) <= truth
    assert sum(one.amount for own in recorded.values() for one in own) == truth
    outcomes = {one.outcome for day in seen for one in identify(seen[day], recorded[day]).values()}
    assert outcomes <= {Outcome.RECORDED}


@pytest.mark.parametrize(
    "whole", [BATCH, UNDIVIDED, credits((800, "A1"))], ids=["divided", "undivided", "sheet"]
)
@pytest.mark.parametrize("order", ["".join(one) for one in permutations("012")])
def test_a_batch_and_its_parts_are_the_same_money(site, whole, order):
    files = [whole, notified(500, "T1"), notified(300, "T2")]
    for place in order * 2:
        import_bank_file(site, files[int(place)])
        assert sum(payouts(site)) <= 800
    assert (sum(payouts(site)), questions(site), site.ledger_problems()) == (800, [], [])


@pytest.mark.parametrize(
    ("files", "recorded"),
    [
        ([credits((500, "A1")), credits((500, "A2")), credits((500, "A1"), (500, "A2"))], [500, 500]),
        ([credits((500, "")), credits((500, ""), (300, ""))], [300, 500]),
        ([credits((500, "KID")), credits((500, "KID"), (500, "KID"))], [500, 500]),
        (
            [credits((500, "A1")), sheet("11.01.2027;5,00;Strex AS;42", headings="Dato;Beløp;Betaler;Ref")],
            [500],
        ),
        ([camt(entry(500, reference="NONREF"), entry(500, reference="NONREF"))], [500, 500]),
        ([camt(entry(500, reference="0000")), camt(*[entry(500, reference="NOTPROVIDED")] * 2)], [500, 500]),
        ([notified(500, "T1", day="2027-01-10"), camt(entry(500, reference="T1"))], [500]),
        ([notified(500, "T1"), credits((300, "A1"))], [300, 500]),
        (
            [credits((500, "A1"), (-500, "A2")), camt(entry(500, transfer(role="Cdtr"), way="DBIT"))],
            [-500, 500],
        ),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("step", [1, -1])
def test_references_that_are_missing_repeated_or_of_another_kind(site, files, recorded, step):
    for file in files[::step] * 2:
        import_bank_file(site, file)
    assert (payouts(site), questions(site), site.ledger_problems()) == (recorded, [], [])


@pytest.mark.parametrize(("is_new", "recorded"), [(True, [500, 800]), (False, [800])])
def test_where_it_cannot_tell_it_asks_and_keeps_the_answer(site, is_new, recorded):
    import_bank_file(site, UNDIVIDED)
    assert import_bank_file(site, notified(500, "T1"), dry_run="true")["needs_attention"] == 1
    assert questions(site) == []
    (asked,), (again,) = (import_bank_file(site, notified(500, "T1"))["credits"] for _ in range(2))
    assert (payouts(site), [one["id"] for one in questions(site)]) == ([800], [again["question_id"]])
    assert asked["question_id"] == again["question_id"]
    assert [answer(site, asked["question_id"], is_new).status_code for _ in range(2)] == [200, 200]
    for file in (notified(500, "T1"), UNDIVIDED):
        assert import_bank_file(site, file)["already_recorded"] == 1
    assert (payouts(site), questions(site)) == (recorded, [])


@pytest.mark.parametrize("step", [1, -1])
def test_a_batch_and_its_parts_in_two_spreadsheets_are_asked_about(site, step):
    for file in [credits((800, "A1")), credits((500, "T1"), (300, "T2"))][::step]:
        result = import_bank_file(site, file)
    assert (sum(payouts(site)), result["new"], len(questions(site))) == (800, 0, result["needs_attention"])


def test_a_reference_that_the_bank_repeats_is_asked_about_on_the_command_line(site, tmp_path):
    (file := tmp_path / "bank.xml").write_bytes(camt(*[entry(500, reference="S1")] * 2))
    said = site.command("payouts", "import", file).stdout
    (question,) = questions(site)
    assert (payouts(site), f"payouts answer {question['id']}" in said) == ([500], True)
    assert site.command("payouts", "answer", question["id"], "--note", "Two").exit_code != 0
    assert site.command("payouts", "answer", question["id"], "--new", "--note", "Two").exit_code == 0
    assert "New: 0. Recorded before: 2" in site.command("payouts", "import", file).stdout
    assert (payouts(site), answer(site, question["id"], False).status_code) == ([500, 500], 409)


def test_an_undone_payout_comes_back_only_with_a_file_that_has_it(site):
    first = import_bank_file(site, credits((500, "A1")))["credits"][0]
    site.finance.post(f"/v1/payouts/{first['payout_id']}/undo", note="Not ours")
    import_bank_file(site, credits((300, "A2")))
    assert payouts(site) == [300]
    import_bank_file(site, credits((500, "A1")))
    assert payouts(site) == [300, 500]


def test_files_of_a_whole_month_give_one_sum_through_the_import(site):
    chance, files = random.Random(1), [BATCH, notified(500, "T1"), notified(300, "T2"), credits((800, "A1"))]
    files += [credits((-200, "A3"), day=date(2027, 1, 5)), camt(entry(700, day="2027-01-04"), entry(800))]
    for _ in range(4):
        for file in chance.sample(files * 2, 12):
            import_bank_file(site, file)
        assert sum(payouts(site)) == 1300
        start_again(site)


def by_hand(site, amount, **more):
    body = {"gateway": "strex", "day": "2027-01-11", "amount": amount, "reference": f"hand {amount}"}
    return site.finance.request("POST", "/v1/payouts", json=body | more)


@pytest.mark.parametrize("step", [1, -1])
def test_a_batch_that_is_booked_the_day_after_its_notifications_is_asked_about(site, step):
    day_before = {"day": "2027-01-10"}
    parts = camt(entry(500, reference="p", **day_before), entry(300, reference="q", **day_before), kind="054")
    for content in (parts, BATCH)[::step]:
        import_bank_file(site, content)
    assert sum(payouts(site)) == 800
    assert sum(row["amount"] for row in questions(site)) == 800


def test_a_file_that_shows_the_first_day_too_settles_that_question(site):
    import_bank_file(site, notified(800, "p", day="2027-01-10"))
    import_bank_file(site, UNDIVIDED)
    import_bank_file(site, camt(entry(800, reference="B0", day="2027-01-10")))
    assert (payouts(site), questions(site)) == ([800, 800], [])


def test_a_part_or_a_days_sum_is_not_recorded_again_by_hand(site):
    import_bank_file(site, BATCH)
    import_bank_file(
        site, camt(entry(800, transfer(amount=500), transfer(amount=300), reference="B1"), entry(7))
    )
    assert [by_hand(site, amount).status_code for amount in (300, 807, 301)] == [409, 409, 201]


def test_a_question_whose_credit_was_typed_meanwhile_records_nothing_more(site):
    import_bank_file(site, UNDIVIDED)
    (asked,) = import_bank_file(site, notified(100, "w"))["credits"]
    typed = by_hand(site, 100).json()
    assert answer(site, asked["question_id"], True).json()["payout"]["id"] == typed["id"]
    assert (payouts(site), questions(site)) == ([100, 800], [])


@pytest.mark.parametrize("is_answered", [True, False])
def test_an_imports_undo_takes_its_questions_and_their_payouts(site, is_answered):
    import_bank_file(site, UNDIVIDED)
    second = import_bank_file(site, notified(100, "w"))
    if is_answered:
        answer(site, second["credits"][0]["question_id"], True)
    site.finance.post(f"/v1/payouts/import/{second['id']}/undo", note="Wrong file")
    assert (payouts(site), questions(site)) == ([800], [])


def test_the_banks_credit_does_not_vanish_with_a_typed_payout(site):
    typed = by_hand(site, 800).json()
    import_bank_file(site, UNDIVIDED)
    site.finance.post(f"/v1/payouts/{typed['id']}/undo", note="The bank's file has it")
    (question,) = questions(site)
    assert answer(site, question["id"], True).json()["payout"]["reference"] == "B1"
    assert (payouts(site), questions(site)) == ([800], [])
