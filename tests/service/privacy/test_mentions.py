import pytest

from service.privacy.mentions import Mentions


@pytest.mark.parametrize(
    ("msisdn", "value", "erased"),
    [
        ("+4798079008", "Ring +47 980 79 008.", "Ring [erased]."),
        ("+4798079008", "98 07 90 08 or 004798079008", "[erased] or [erased]"),
        ("+4798079008", "tlf980\u00a079\u00a0008", "tlf[erased]"),
        ("+4798079008", "order-4798079008-1", "order-[erased]-1"),
        ("+4798079008", b"\xff&to=%2B4798079008&n=x%2098079008", b"\xff&to=[erased]&n=x%20[erased]"),
        ("+4798079008", {"98079008": [4798079008, 7, None]}, {"[erased]": ["[erased]", 7, None]}),
        ("+358401234567", "040-123 4567, 358401234567", "[erased], [erased]"),
    ],
)
def test_a_number_is_found_however_it_is_written(msisdn, value, erased):
    assert Mentions(msisdn).erased_from(value) == erased


@pytest.mark.parametrize(
    "text",
    [
        "+4741234568",
        "+4541234567",
        "412345678",
        "41234567-1234-7234-8234-ab41234567cd",
        "2027-01-11T09:00:41.234567Z",
    ],
)
def test_other_numbers_ids_and_times_are_left_alone(text):
    assert not Mentions("+4741234567").are_in(text)


NORWEGIAN = ["+4791000001", "4791000001", "+47 910 00 001", "004791000001", "to=%2B4791000001", 4791000001]
FINNISH = ["+3584791000001", "+358 4791000001", "+358 (0)47 9100 0001", "047 9100 0001", "00358-47-91000001"]


@pytest.mark.parametrize(
    ("msisdn", "own", "others"),
    [
        ("+4791000001", NORWEGIAN, [*FINNISH, "+358 4791000001 2027-01-11"]),
        ("+3584791000001", FINNISH, NORWEGIAN),
        ("+4747910000", ["479 10 000", "45 47910000", "+4747910000 01"], ["+47 910 000 01"]),
        ("+4740123456", ["40 12 34 56"], ["+45 40 12 34 56", "+358 40 123456", "+358 40 123 456 7"]),
        ("+35840123456", ["040 123456", "+35840123456 7"], ["+358 40 123 456 7", "+4740123456"]),
    ],
)
def test_a_number_that_holds_the_same_digits_is_another_persons(msisdn, own, others):
    mentions = Mentions(msisdn)
    assert [value for value in own + others if mentions.are_in(value)] == own
