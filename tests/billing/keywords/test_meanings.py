"""What messages mean. The messages and their meanings are model-labelled, and come from no real traffic."""

import pytest

from billing.keywords.amounts import choose_amount
from billing.keywords.words import may_be_stop, parse_command

NAMES, GIFTS = {"GI", "GIVE", "ANNA", "FADDER", "NETTAVISEN", "RENFJORD"}, {"GI", "GIVE", "ANNA"}
THANKS = "Takk for gaven til Ren Fjord! Svar STOPP hvis du ikke vil høre mer fra oss."
WELCOME = "Du abonnerer nå på Avis for 99 kr per måned. Send STOPP AVIS til 2002 for å avslutte."


def lines(text):
    return [line.strip().replace("¶", "\n") for line in text.strip().splitlines()]


def meaning(text):
    command = parse_command(text, NAMES, gifts=GIFTS, sent_texts=[THANKS])
    return (
        "stop"
        if command.stops
        else "ask"
        if command.is_in_gift
        else "unclear"
        if command.is_unclear
        else None
    )


@pytest.mark.parametrize(
    "text",
    lines(f"""
        GI stopp
        Gi STOPP!!!
        gi stopp takk
        GI stopp nå, takk 🙏
        GI STOPP ALT
        gi stopp alt sammen med en gang
        GI stopp dette
        GI stopp gi
        GI STOPP 200
        GI 50 stopp
        GI s t o p p
        gi stopp, vær så snill
        GI stopp mvh Kari Nordmann
        GI STOPP¶Kari Nordmann
        GI stopp. Jeg har det trangt for tiden
        GI stopp sulten. STOPP
        GI jeg vil ikke, stopp
        GI stopp trekket
        GI stopp månedstrekket mitt
        gi stopp abonnementet
        GI stopp abbonementet mitt
        GI stopp belastningen av kontoen
        GI stopp alle meldinger
        GI stopp sms-ene
        GI stopp å sende meg ting
        GI stopp dette maset
        GI stopp gaven min
        GI stopp, jeg vil ikke gi mer
        GI stopp, har ikke råd
        GI stopp fadder
        GI stopp Nettavisen
        GI stopp Ren Fjord
        GI stoppfadder
        GI jeg er fast giver men stopp videre bidrag
        GI abonnementet er for dyrt så stopp galskapen
        gi avslutt
        GI avslutt avtalen
        GI si opp
        Stopp sulten GI
        Lykke til, stopp plasten i havet!
        FADDER stopp sulten
        GIVE stop
        give stop please
        GIVE stop it now
        GIVE stop charging me
        GIVE stop my subscription
        give STOP sending texts
        GIVE stop the donation
        GIVE stop, I did not order this
        GIVE cancel everything
        ANNA STOP
        anna stop kiitos
        ANNA lopeta heti
        ANNA lopeta tilaus
        ANNA stop veloitukset
        ANNA lopeta viestit
        anna stop, en halua enää
        Jeg sa "STOPP"
        Likte «STOPP»
        Liked “stopp alt jeg har hos dere”
        STOPP «{WELCOME}»
        Nei takk til «{WELCOME}»
        Likte «{WELCOME}» men stopp
        {WELCOME}
    """),
)
def test_a_real_stop_is_never_missed(text):
    assert (meaning(text), may_be_stop(text)) == ("stop", True)


@pytest.mark.parametrize(
    "text",
    lines("""
        GI stopp sulten
        GI Lykke til, stopp plasten i havet!
        gi STOPP KRIGEN ☮️
        GI 100 stopp kreften
        GI kr 50,- Stopp volden! Hilsen Kari
        GI¶Stopp mobbingen¶Klem fra Ola
        GI stopp all krig
        GI stopp denne urettferdigheten nå
        GI stopp sulten og stopp krigen
        GI stopp sulten, gi håp
        GI min gave til barna, stopp sulten
        GI slutt på krigen
        GI vi må få slutt på fattigdommen
        GI krigen må ta slutt snart
        GI dette kan vi stoppe sammen
        GI jeg vil avslutte abonnementet mitt nå
        GI 200 Lykke til, ikke stopp!
        GI Aldri slutt
        GIVE don't stop
        ANNA älä lopeta
        GIVE stop hunger
        Give 50 stop the war 🇺🇦
        GIVE good luck, stop climate change!
        GIVE cancel the debt
        ANNA stop sodalle
        ANNA lopeta nälänhätä
        Anna 10 € lopetetaan kiusaaminen yhdessä
    """),
)
def test_a_stop_word_inside_a_gift_is_asked_about(text):
    assert meaning(text) == "ask"


@pytest.mark.parametrize(
    "text",
    lines(f"""
        Likte «{WELCOME}»
        Elsket «{THANKS}»
        Lo av “{THANKS[:45]}…”
        Likte ikke «{WELCOME}»
        Reagerte med 👍 på «{THANKS}»
        Liked “{WELCOME}”
        Emphasized "{THANKS}"
        Removed a like from “{WELCOME}”
        Reacted ❤️ to “{THANKS}”
        \u200b👍\u200b to “\u200a{WELCOME}\u200a”
        Tykkäsi viestistä ”Tilauksesi on alkanut. Lopeta lähettämällä STOP numeroon 16100.”
    """),
)
def test_a_reaction_to_our_own_message_means_nothing(text):
    command = parse_command(text, NAMES, gifts=GIFTS, sent_texts=[THANKS])
    assert (meaning(text), command.words) == (None, ())


@pytest.mark.parametrize(
    ("text", "is_asked"),
    [
        *(
            (f"GI {words}", True)
            for words in ("ikke trekk meg mer", "vil ikke gi mer", "stpp", "sttopp", "stoop", "🛑")
        ),
        *(
            (f"GI {words}", True)
            for words in ("200 var feil", "angre", "nei takk", "hjelp", "hva koster det?")
        ),
        *(
            (f"GI {words}", True)
            for words in ("quit", "do not charge me", "refund", "peru", "en halua enää maksaa")
        ),
        *(
            (f"GI {words}", False)
            for words in ("ikke gi opp!", "hjelp barna", "don't give up", "no more war", "50")
        ),
    ],
)
def test_second_thoughts_are_asked_about_only_where_the_sender_chooses_the_amount(text, is_asked):
    assert parse_command(text, NAMES, gifts=GIFTS, careful={"GI"}).is_in_gift == is_asked
    assert not parse_command(text, NAMES, gifts=GIFTS).is_unclear


def test_the_gateways_mark_outranks_both():
    for text in ("GI stopp sulten", f"Likte «{WELCOME}»"):
        assert parse_command(text, NAMES, marked_as_stop=True, gifts=GIFTS).stops


KRONER = {
    200: """
        GI
        gi ❤️
        GI <3
        Gi. Lykke til!
        GI tusen takk for innsatsen
        GI¶Mvh Kari Nordmann
        GI en gave til dere
        GI good luck to all of you
        GI 200
    """,
    50: """
        GI 50
        gi50
        Gi 50,-
        GI 50.-
        GI kr 50,-
        GI kr. 50
        GI Kr50
        gi 50kr
        GI 50 kroner
        GI NOK 50
        GI 50,00
        GI 50.00 kr
        GI: 50
        GI - 50
        GI¶50
        GI ５０
        GI 5️⃣0️⃣
        GI 50 🎉🎉
        GI 50 <3
        GI 50. Tusen takk!
        GI 50 hilsen Kari, 8 år
        GI 50¶Mvh¶Ola Nordmann¶tlf 980 79 008
        GI 50 fra klasse 7B
        GI Lykke til! 50 kr
        GI her er kr 50 til dere
        50
    """,
    1000: """
        GI 1000
        GI 1 000
        GI 1.000,-
        GI kr 1 000,00
        GI 1,000 NOK
    """,
    None: """
        GI 75
        GI 5000
        GI 0
        GI -50
        GI 50,5
        GI 50 100
        GI 50 eller 100
        GI 50 x 2
        GI 2x50
        GI 50k
        GI 50 000
        GI 50 tusen
        GI 50 øre
        GI 50 euro
        GI $50
        GI 50%
        GI 50 hver måned
        GI 50 kr/mnd
        GI 50 hilsen Kari, og 100 kr fra Ola
        GI femti
        GI femtikroner
        GI en tier
        GI 50 fast
        GI 50 svenske kroner
        GI hundre kroner
        GI to hundre
        GI en hundrelapp
        GI tusen kroner
        GI fifty
        GI noen kroner
        GI 💯
        GI gratulerer med 50 år
        GI 50 år i dag
        GI hilsen Kari 50
        GI godt nytt 2027
        GI 17.05.2027
        GI kl 20:50
        GI fra klasse 7B
        GI 99999999999999999999999999
    """,
}
EUROS = {
    1000: "ANNA\nAnna, tsemppiä!\nANNA 10\nanna 10e\nANNA 10 euroa t. Matti 5v",
    490: "ANNA 4,90\nANNA 4.90 €\nANNA €4,9\nAnna hyvää joulua 4,90 eur",
    None: "ANNA 4\nANNA 10 kr\nANNA kymppi\nANNA viisi euroa\nANNA 10 €/kk\nANNA 10 senttiä",
}


@pytest.mark.parametrize(
    ("text", "kroner"), [(text, kr) for kr, own in KRONER.items() for text in lines(own)]
)
def test_an_amount_in_kroner(text, kroner):
    assert choose_amount(text, "GI", 20000, [5000, 10000, 100000], "NOK").amount == (kroner and kroner * 100)


@pytest.mark.parametrize(
    ("text", "cents"), [(text, sum_) for sum_, own in EUROS.items() for text in lines(own)]
)
def test_an_amount_in_euros(text, cents):
    assert choose_amount(text, "ANNA", 1000, [490], "EUR").amount == cents


def test_the_digits_of_a_keyword_are_no_amount():
    chosen = [choose_amount(text, "TV2", 20000, [5000], "NOK").amount for text in ("tv2", "TV2 50")]
    assert chosen == [20000, 5000]
