import pytest

from billing.sms import SenderKind, count_segments, is_gsm, kind_of_sender


@pytest.mark.parametrize(
    ("character", "alone", "in_two"),
    [("a", 160, 306), ("ø", 160, 306), ("€", 80, 152), ("[", 80, 152), ("č", 70, 134), ("🎉", 35, 66)],
)
def test_where_a_text_spills_into_another_segment(character, alone, in_two):
    lengths = (1, alone, alone + 1, in_two, in_two + 1)
    assert [count_segments(character * length) for length in lengths] == [1, 1, 2, 2, 3]


def test_one_letter_outside_the_alphabet_makes_the_whole_text_unicode():
    assert count_segments("a" * 152 + "č") == 3


def test_a_two_place_character_is_not_split_between_segments():
    assert count_segments("a" * 151 + "€" + "a" * 153) == 2
    assert count_segments("a" * 152 + "€" + "a" * 152) == 3


def test_the_alphabet_is_127_characters_and_10_more_by_escape():
    alphabet = [character for character in map(chr, range(0x2100)) if is_gsm(character)]
    assert len(alphabet) == 137
    assert {character for character in alphabet if count_segments(character * 81) == 2} == set("\f^{}\\[~]|€")
    assert not any(map(is_gsm, "`’–á\t\u00a0"))


@pytest.mark.parametrize(
    ("sender", "kind"),
    [
        ("2002", SenderKind.SHORT_NUMBER),
        ("+4740000000", SenderKind.PHONE_NUMBER),
        ("Acme AS", SenderKind.NAME),
        ("7Eleven", SenderKind.NAME),
        *[(sender, None) for sender in ("", "A", "Twelve chars", "Blåbær", "Acme\n", "1" * 16, "+47", "1-2")],
    ],
)
def test_who_can_be_a_sender(sender, kind):
    assert kind_of_sender(sender) is kind
