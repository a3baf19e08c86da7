import phonenumbers
import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.errors import InvalidInput
from billing.msisdn import normalize_msisdn


@pytest.mark.parametrize(
    "typed",
    [
        "98079008",
        "980 79 008",
        " 98 07 90 08\n",
        "4798079008",
        "0047 98079008",
        "+47 980-79-008",
        "(+47) 980.79.008",
        "\u202a+47\u00a0980\u201179\u2011008\u202c",
        "\u200e+47 980 79 008\u200b",
        "\u2066+47 980 79 008\u2069",
    ],
)
def test_a_norwegian_number_as_it_is_typed_or_pasted(typed):
    assert normalize_msisdn(typed) == "+4798079008"


@pytest.mark.parametrize(
    ("typed", "region", "number"),
    [
        ("47123456", "NO", "+4747123456"),
        ("040 123 4567", "FI", "+358401234567"),
        ("358401234567", "FI", "+358401234567"),
        ("+358 (0)40 123 4567", "NO", "+358401234567"),
        ("0046 70 123 45 67", "NO", "+46701234567"),
        ("+4700000001", "NO", "+4700000001"),
        ("0047 000 00 020", "NO", "+4700000020"),
    ],
)
def test_other_countries_and_strexs_test_numbers(typed, region, number):
    assert normalize_msisdn(typed, region) == number


@pytest.mark.parametrize(
    ("typed", "problem"),
    [
        ("", "in digits"),
        ("9807900O", "in digits"),
        ("980 79 008 ext 1", "in digits"),
        ("٩٨٠٧٩٠٠٨", "in digits"),
        ("+999 123456789", "no known country code"),
        ("9807900", "not a valid mobile"),
        ("22 33 44 55", "not a valid mobile"),
    ],
)
def test_what_is_no_mobile_number_is_refused_with_the_reason(typed, problem):
    with pytest.raises(InvalidInput, match=f"msisdn: .*{problem}"):
        normalize_msisdn(typed)


@given(st.text() | st.from_regex(r"(\+47|0047|47)?[049][0-9 ]{7,9}", fullmatch=True))
def test_any_text_is_refused_or_gives_a_number_that_stays_the_same(typed):
    try:
        number = normalize_msisdn(typed)
    except InvalidInput:
        return
    assert normalize_msisdn(number, "FI") == number


@given(st.sampled_from(["", "47", "+47", "0047"]), st.from_regex("[459][0-9]{7}", fullmatch=True))
def test_a_norwegian_number_is_read_as_the_library_reads_it(prefix, digits):
    parsed = phonenumbers.parse(prefix + digits, "NO")
    if phonenumbers.number_type(parsed) == phonenumbers.PhoneNumberType.MOBILE:
        assert normalize_msisdn(prefix + digits) == f"+47{parsed.national_number}"
    else:
        with pytest.raises(InvalidInput):
            normalize_msisdn(prefix + digits)
