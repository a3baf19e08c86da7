import pytest

from tests.support.bank import camt, entry, import_bank_file

pytestmark = pytest.mark.only_on("sqlite")


@pytest.mark.parametrize(("answer", "amounts"), [("new", [500, 800]), ("already_recorded", [800])])
def test_finance_answers_a_question_on_the_payouts_page(site, desk, answer, amounts):
    import_bank_file(site, camt(entry(800)))
    question = import_bank_file(site, camt(entry(500), kind="054"))["credits"][0]["question_id"]
    assert "Look it up in the bank" in desk.read("/payouts")
    assert desk.post("/payouts/questions", question=question, reason="Seen").status_code == 422
    assert desk.post("/payouts/questions", question=question, answer=answer, reason="Seen").status_code == 200
    assert "Look it up in the bank" not in desk.read("/payouts")
    assert sorted(row["amount"] for row in site.finance.all("/v1/payouts")) == amounts
