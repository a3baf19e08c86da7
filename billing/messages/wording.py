"""The standard texts. They keep to the GSM alphabet, in which an SMS holds the most."""

from collections.abc import Mapping
from dataclasses import dataclass

_CURRENCY_SIGNS = {"NOK": "kr", "EUR": "€"}


@dataclass(frozen=True)
class Wording:
    templates: Mapping[str, str]
    intervals: Mapping[str, str]
    stop_word: str
    unnamed_service: str
    going_on: str


NORWEGIAN = Wording(
    templates={
        "welcome": (
            "Du abonnerer nå på {description} for {price} {interval}. "
            "Send {stop} til {short_number} for å avslutte."
        ),
        "stopped": "{description} er stoppet, og du blir ikke belastet mer for dette.",
        "already_subscribed": (
            "Du abonnerer allerede på {description}, og meldingen ga ingen ny belastning. "
            "Send {stop} til {short_number} for å avslutte."
        ),
        "receipt": "Kvittering: Du har betalt {price} for {description} med mobilen.",
        "renewal_failed": "Vi fikk ikke belastet {price} for {description}.",
        "reversal": "Du har fått tilbake {price} for {description}.",
    },
    intervals={"weekly": "per uke", "monthly": "per måned", "yearly": "per år"},
    stop_word="STOPP",
    unnamed_service="Tjenesten",
    going_on="Du abonnerer fortsatt på {description}. Send {stop} til {short_number} for å avslutte.",
)

FINNISH = Wording(
    templates={
        "welcome": (
            "Tilauksesi on alkanut: {description}, {price} {interval}. "
            "Lopeta lähettämällä {stop} numeroon {short_number}."
        ),
        "stopped": "{description} on lopetettu, eikä siitä veloiteta enää.",
        "already_subscribed": (
            "Sinulla on jo tilaus: {description}. Uutta veloitusta ei tehty. "
            "Lopeta lähettämällä {stop} numeroon {short_number}."
        ),
        "receipt": "Kuitti: {description}, {price}. Maksu veloitetaan puhelinlaskullasi.",
        "renewal_failed": "Veloitus ei onnistunut: {description}, {price}.",
        "reversal": "Maksu on hyvitetty: {description}, {price}.",
    },
    intervals={"weekly": "viikossa", "monthly": "kuukaudessa", "yearly": "vuodessa"},
    stop_word="STOP",
    unnamed_service="Palvelu",
    going_on="Tilauksesi jatkuu: {description}. Lopeta lähettämällä {stop} numeroon {short_number}.",
)


def wording_for(msisdn: str) -> Wording:
    return FINNISH if msisdn.startswith("+358") else NORWEGIAN


def spell_price(amount: int, currency: str) -> str:
    """As on a Nordic price tag: "49 kr", "4,90 €"."""
    whole, cents = divmod(amount, 100)
    number = f"{whole},{cents:02}" if cents else str(whole)
    return f"{number} {_CURRENCY_SIGNS.get(currency, currency)}".rstrip()
