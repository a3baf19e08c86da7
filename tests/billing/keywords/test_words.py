import pytest

from billing.keywords.words import SmsCommand, may_be_stop, parse_command

KEYWORDS = {"GI", "BLÅ"}


@pytest.mark.parametrize(
    "text",
    [
        "STOP",
        "stopp",
        "  Stopp\n",
        "S T O P P",
        "stopp!",
        "«Stopp»",
        "ST OPP",
        "Stop.",
        "stoppp",
        "STO\u200bPP",
    ],
)
def test_stop_is_heard_in_any_case_and_spacing(text):
    assert parse_command(text, KEYWORDS) == SmsCommand(True)


@pytest.mark.parametrize(
    "text", ["STOPP GI", "stop  gi takk", "stoppgi", "GI STOPP", "Stopp,gi", "gistopp", "gi avslutt"]
)
def test_a_stop_can_name_a_keyword(text):
    command = parse_command(text, KEYWORDS)
    assert command.stops and command.names("GI") and not command.names("BLÅ")


@pytest.mark.parametrize("text", ["stopp alt, også gi", "stopp, men ikke gi", "STOPPALT"])
def test_a_name_counts_for_nothing_beside_all_or_not(text):
    assert parse_command(text, KEYWORDS) == SmsCommand(True)


def test_a_word_that_starts_with_p_is_not_part_of_the_stop():
    assert parse_command("stop pizza", KEYWORDS) == SmsCommand(True, ("PIZZA",))


def test_stopp_stops_anywhere_in_a_message_of_any_length():
    assert parse_command("Hei, kan dere være så snille å sende en stopp på dette", KEYWORDS).stops


@pytest.mark.parametrize("word", ["avslutt", "slutt", "avmeld", "lopeta", "peruuta", "cancel", "unsubscribe"])
def test_a_softer_word_stops_in_up_to_four_words_and_is_unclear_in_more(word):
    assert parse_command(f"gi nå takk {word}", KEYWORDS).stops
    longer = parse_command(f"gi nå takk {word} da", KEYWORDS)
    assert (longer.stops, longer.is_unclear) == (False, True)


@pytest.mark.parametrize(
    "text",
    ["Gi avsluttes", "GI oppsigelse", "Vil si opp gi", "meld meg av gi", "gi peruutus", "gi cancelled"],
)
def test_other_ways_to_leave_stop_too(text):
    command = parse_command(text, KEYWORDS)
    assert command.stops and command.names("GI") and may_be_stop(text)
    assert parse_command(f"{text} fra neste uke", KEYWORDS).is_unclear


def test_a_word_that_only_resembles_leaving_still_orders():
    assert parse_command("gi til avslutning", KEYWORDS) == SmsCommand(False, ("GI", "TIL", "AVSLUTNING"))
    assert parse_command("oppsigelse", {"OPPSIGELSE"}) == SmsCommand(False, ("OPPSIGELSE",))


@pytest.mark.parametrize(
    "word",
    [
        *("AVSLUTT", "AVSLUTTE", "SLUTT", "AVMELD", "AVMELDE", "AVBESTILL", "STOPPE"),
        *("LOPETA", "PERUUTA", "CANCEL", "UNSUBSCRIBE"),
    ],
)
def test_the_plainest_words_stop_even_where_a_service_has_that_name(word):
    assert parse_command(word, {word}) == SmsCommand(True)


def test_the_merchant_can_add_words():
    assert parse_command("ferdig", KEYWORDS, more_stop_words=["Ferdig"]) == SmsCommand(True)


def test_the_gateway_can_mark_any_text_as_a_stop():
    assert parse_command("ferdig gi", KEYWORDS, marked_as_stop=True) == SmsCommand(True, ("FERDIG", "GI"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gi", "GI"),
        (" Gi 100 kr", "GI 100 KR"),
        ("bla\u030a", "BLÅ"),
        ("stoppeklokke", "STOPPEKLOKKE"),
        ("", ""),
    ],
)
def test_anything_else_is_known_by_its_words(text, words):
    assert parse_command(text, KEYWORDS) == SmsCommand(False, tuple(words.split()))
