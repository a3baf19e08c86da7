import pytest

from billing.categories import CategoryOverride, CategoryTable, Classification
from billing.errors import InvalidInput

TABLE = CategoryTable({})
# LINK's manual, version 2.6, turned round: each business model's service codes, and their categories.
MANUAL = {
    "MOBILECONTENTSERVICES": "03001:1 03002:2,3 03004:4 03007:5 02001:6,11 03012:8 03011:14,16 04001:15",
    "STREX-PAYMENT": "05010:18,28 14001:19 15001:20,29,30,31 16001:21 16002:22 16003:23 16004:24 16005:25 "
    "13003:32 89001:33 08001:34,35 02001:37 10001:38 07001:41 14004:47 13001:48 09001:49 13006:50",
    "TRANSPORT": "06002:39 06001:40 06005:42 06007:52",
    "INFORMATIONSERVICES": "02001:27,45",
    "VOTING": "04002:10",
    "DONATION": "14002:17",
    "AUTOMATICNUMBERDIRECTORYSERVICE": "16008:43",
    "ALERTSERVICES": "02001:44",
    "MEDIA": "16005:46",
}


def test_the_table_is_the_manuals():
    expected = dict.fromkeys(range(1, 54), (None, None))
    for model, entries in MANUAL.items():
        for code, numbers in (entry.split(":") for entry in entries.split()):
            expected |= dict.fromkeys(map(int, numbers.split(",")), (code, model))
    assert {row.number: (row.service_code, row.business_model) for row in TABLE.all()} == expected


@pytest.mark.parametrize("key", [44, "44", "ALERT_SERVICES", "ALERT SERVICES", " alert-services "])
def test_a_category_is_found_by_number_or_name(key):
    assert TABLE.classify(key, None) == Classification(44, "02001", "ALERTSERVICES")


@pytest.mark.parametrize(
    ("key", "problem"),
    [
        *[(number, "not in use") for number in (7, 9, 12, 13, 26, 36)],
        *[(key, "not a LINK product category") for key in (0, 54, "CHARITY", "")],
    ],
)
def test_a_category_that_cannot_be_used_is_refused_with_the_reason(key, problem):
    with pytest.raises(InvalidInput, match=problem):
        TABLE.find(key)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((None, "14002"), (17, "14002", "DONATION")),
        ((None, "15001"), (None, "15001", "STREX-PAYMENT")),
        ((None, "02001"), (None, "02001", None)),
        ((51, None), (51, None, None)),
        ((17, "14001"), (17, "14001", "DONATION")),
    ],
)
def test_only_what_follows_beyond_doubt_is_filled_in(given, expected):
    assert TABLE.classify(*given) == Classification(*expected)


def test_an_override_changes_its_own_table_alone():
    table = CategoryTable(
        {
            "cinema_ticket": CategoryOverride(service_code="05011"),
            "17": CategoryOverride(business_model="GIFT"),
        }
    )
    assert table.classify(None, "05011").product_category == 51
    assert table.classify(17, None) == Classification(17, "14002", "GIFT")
    assert TABLE.find(51).service_code is None
