import pytest

from billing.keywords.words import Wish, read_wish

KEYWORDS = {"GI", "BLÅ"}


@pytest.mark.parametrize(
    "text", ["STOP", "stopp", "  Stopp\n", "S T O P P", "stopp!", "«Stopp»", "ST OPP", "Stop."]
)
def test_stop_is_heard_in_any_case_and_spacing(text):
    assert read_wish(text, KEYWORDS) == Wish(True, None)


@pytest.mark.parametrize("text", ["STOPP GI", "stop  gi takk", "stoppgi", "GI STOPP", "Stopp,gi"])
def test_a_stop_can_name_a_keyword(text):
    assert read_wish(text, KEYWORDS) == Wish(True, "GI")


def test_a_word_that_starts_with_p_is_not_part_of_the_stop():
    assert read_wish("stop pizza", KEYWORDS) == Wish(True, "PIZZA")


def test_the_gateway_can_mark_any_text_as_a_stop():
    assert read_wish("slutt gi", KEYWORDS, marked_as_stop=True) == Wish(True, "GI")


@pytest.mark.parametrize(
    ("text", "word"),
    [("gi", "GI"), (" Gi 100 kr", "GI"), ("bla\u030a", "BLÅ"), ("stoppeklokke", "STOPPEKLOKKE"), ("", None)],
)
def test_anything_else_is_known_by_its_first_word(text, word):
    assert read_wish(text, KEYWORDS) == Wish(False, word)
