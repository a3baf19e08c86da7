import pytest

from billing.facts import FailureCode as Code
from billing.payments.tables import PaymentStatus as Status
from service.alerts.rules import Attempt, is_failing, is_low
from service.redaction import Redactor
from tests.support.site import START

BILLED, PENDING = (Status.BILLED, None, 1), (Status.PENDING, None, 1)
ERROR = (Status.FAILED, Code.OPERATOR_ERROR, 1)
NO_FUNDS = (Status.FAILED, Code.INSUFFICIENT_FUNDS, 1)
RETRY = (Status.FAILED, Code.SUBSCRIBER_BARRED, 2)
HELD = (Status.FAILED, Code.ON_HOLD, 1)


@pytest.mark.parametrize(
    ("newest_first", "expected"),
    [
        ([ERROR] * 20 + [BILLED] * 500, True),
        ([ERROR] * 19 + [BILLED] * 500, None),
        ([ERROR] * 19, None),
        ([ERROR] * 6 + [BILLED] * 24, False),
        ([ERROR] * 7 + [BILLED] * 23, None),
        ([ERROR, BILLED] * 100, None),
        ([NO_FUNDS] * 500, False),
        ([RETRY] * 500, None),
        ([HELD] * 500, None),
        ([ERROR, *[PENDING] * 9] * 50, None),
        ([BILLED] * 9, None),
        ([BILLED] * 10, False),
    ],
)
def test_an_operator_fails_when_most_of_its_latest_numbers_do(newest_first, expected):
    assert is_failing(Attempt(START, str(n), *one) for n, one in enumerate(newest_first)) is expected


def test_one_number_that_tries_again_and_again_is_no_failing_operator():
    assert is_failing([Attempt(START, "+4798079008", *ERROR)] * 100) is None


@pytest.mark.parametrize(
    ("credit", "threshold", "expected"),
    [(999, 1000, True), (1000, 1000, None), (1100, 1000, False), (None, 1000, False), (0, 0, False)],
)
def test_credit_is_low_under_the_threshold_and_enough_well_above_it(credit, threshold, expected):
    assert is_low(credit, threshold, 8) is expected


@pytest.mark.parametrize(
    "number", ["+4798079008", "980 79 008", "98-07-90-08", "98.07.90.08", "+47 98079008"]
)
def test_a_number_is_hidden_however_it_is_written(number):
    kept = "2027-01-11, 490000.00 NOK, 01a2b3c4-1234-7123-8123-123456789012"
    assert Redactor().redact_for_alert(f"tlf{number}, {kept}") == f"tlf[hidden], {kept}"
