"""What to tell a customer whose payment has failed, and whether another try can succeed."""

from typing import NamedTuple

from billing.facts import FailureCode as Code


class Failure(NamedTuple):
    retryable: bool
    en: str
    nb: str
    fi: str


_FOR_NOW = Failure(
    True,
    "Paying by mobile is not possible just now. Try again in a while.",
    "Det går ikke å betale med mobil akkurat nå. Prøv igjen om en stund.",
    "Mobiilimaksu ei juuri nyt onnistu. Yritä hetken kuluttua uudelleen.",
)
_OUR_FAULT = Failure(
    False,
    "We cannot take this payment by mobile. Please pay in another way.",
    "Vi kan ikke ta imot denne betalingen med mobil. Betal på en annen måte.",
    "Emme voi ottaa tätä maksua vastaan mobiilimaksuna. Maksa toisella tavalla.",
)
_UNREACHED = Failure(
    True,
    "We could not reach your phone. Check that it is on and has coverage, and try again.",
    "Vi fikk ikke kontakt med telefonen din. Sjekk at den er på og har dekning, og prøv igjen.",
    "Emme tavoittaneet puhelintasi. Tarkista, että se on päällä ja verkossa, ja yritä uudelleen.",
)
_NOT_APPROVED = Failure(
    True,
    "The payment was not approved. Try again if you want to pay by mobile.",
    "Betalingen ble ikke godkjent. Prøv igjen hvis du vil betale med mobil.",
    "Maksua ei hyväksytty. Yritä uudelleen, jos haluat maksaa puhelimella.",
)

FAILURES = {
    Code.INSUFFICIENT_FUNDS: Failure(
        True,
        "There is not enough money on your mobile account. Top it up, and try again.",
        "Det er ikke nok penger på mobilkontoen din. Fyll på, og prøv igjen.",
        "Liittymäsi saldo ei riitä. Lataa saldoa ja yritä uudelleen.",
    ),
    Code.LIMIT_EXCEEDED: Failure(
        False,
        "The amount is over your limit for paying by mobile. Please pay in another way.",
        "Beløpet er over grensen din for mobilbetaling. Betal på en annen måte.",
        "Summa ylittää mobiilimaksujesi rajan. Maksa toisella tavalla.",
    ),
    Code.SUBSCRIBER_BUSY: Failure(
        True,
        "Another payment is under way on your number. Wait a minute, and try again.",
        "En annen betaling pågår på nummeret ditt. Vent litt, og prøv igjen.",
        "Numerollasi on toinen maksu kesken. Odota hetki ja yritä uudelleen.",
    ),
    Code.SUBSCRIBER_UNAVAILABLE: _UNREACHED,
    Code.SUBSCRIBER_ERROR: Failure(
        False,
        "Your operator could not charge this number. Ask your operator, or pay in another way.",
        "Operatøren din kunne ikke belaste dette nummeret. Kontakt operatøren, eller betal på en annen måte.",
        "Operaattorisi ei voinut veloittaa tätä numeroa. Kysy operaattorilta tai maksa toisella tavalla.",
    ),
    Code.SUBSCRIBER_BARRED: Failure(
        False,
        "Your number is barred from paying by mobile. Ask your operator, or pay in another way.",
        "Nummeret ditt er sperret for mobilbetaling. Kontakt operatøren, eller betal på en annen måte.",
        "Numerollasi on mobiilimaksujen esto. Ota yhteys operaattoriin tai maksa toisella tavalla.",
    ),
    Code.TEMPORARILY_BARRED: Failure(
        False,
        "Your number is barred for the time being. Ask your operator, or pay in another way.",
        "Nummeret ditt er midlertidig sperret. Kontakt operatøren, eller betal på en annen måte.",
        "Numerollasi on tilapäinen esto. Ota yhteys operaattoriin tai maksa toisella tavalla.",
    ),
    Code.UNKNOWN_SUBSCRIBER: Failure(
        False,
        "No operator can charge this number. Check it, or pay in another way.",
        "Ingen operatør kan belaste dette nummeret. Kontroller det, eller betal på en annen måte.",
        "Mikään operaattori ei voi veloittaa tätä numeroa. Tarkista numero tai maksa toisella tavalla.",
    ),
    Code.REGISTRATION_REQUIRED: Failure(
        False,
        "You must register for paying by mobile before you can pay this amount.",
        "Du må registrere deg for mobilbetaling før du kan betale dette beløpet.",
        "Sinun on rekisteröidyttävä mobiilimaksuun ennen tämän summan maksamista.",
    ),
    Code.TOO_YOUNG: Failure(
        False,
        "This purchase has an age limit, and the number's user is under it.",
        "Kjøpet har aldersgrense, og brukeren av nummeret er under den.",
        "Ostoksella on ikäraja, ja numeron käyttäjä on sitä nuorempi.",
    ),
    Code.REJECTED: _NOT_APPROVED,
    Code.NO_CONSENT: _NOT_APPROVED,
    Code.OTP_INVALID: Failure(
        True,
        "The code was wrong. Try again with a new code.",
        "Koden var feil. Prøv igjen med en ny kode.",
        "Koodi oli väärä. Yritä uudelleen uudella koodilla.",
    ),
    Code.OTP_EXPIRED: Failure(
        True,
        "The code has expired. Try again with a new code.",
        "Koden er utløpt. Prøv igjen med en ny kode.",
        "Koodi on vanhentunut. Yritä uudelleen uudella koodilla.",
    ),
    Code.EXPIRED: Failure(
        True,
        "The payment was not completed in time. Please try again.",
        "Betalingen ble ikke fullført i tide. Prøv igjen.",
        "Maksua ei tehty ajoissa. Yritä uudelleen.",
    ),
    Code.UNDELIVERABLE: _UNREACHED,
    Code.OPERATOR_ERROR: _FOR_NOW,
    Code.INVALID_REQUEST: _OUR_FAULT,
    Code.QUOTA_EXCEEDED: _OUR_FAULT,
    Code.CONFIGURATION_ERROR: _OUR_FAULT,
    Code.GATEWAY_UNAVAILABLE: _FOR_NOW,
    Code.CANCELED: Failure(False, "The payment was canceled.", "Betalingen ble avbrutt.", "Maksu peruttiin."),
    Code.DECIDED_NOT_BILLED: Failure(
        False, "The payment did not go through.", "Betalingen gikk ikke gjennom.", "Maksu ei mennyt läpi."
    ),
    Code.ON_HOLD: _FOR_NOW,
}
