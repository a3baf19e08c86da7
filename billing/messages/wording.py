"""The standard texts. They keep to the GSM alphabet, in which an SMS holds the most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

_CURRENCY_SIGNS = {"NOK": "kr", "EUR": "€"}


@dataclass(frozen=True)
class Wording:
    templates: Mapping[str, str]
    intervals: Mapping[str, str]
    stop_word: str
    unnamed_service: str
    going_on: str
    trial: str
    intro_once: str
    intro: str
    day_format: str
    or_word: str

    def spell_prices(self, amounts: Sequence[int], currency: str) -> str:
        """As "50, 100 eller 200 kr"."""
        *others, last = amounts
        first = ", ".join(spell_price(amount, "") for amount in others)
        return f"{first} {self.or_word} " * bool(others) + spell_price(last, currency)

    def spell_day(self, day: date) -> str:
        return self.day_format.format(day)

    def spell_terms(
        self, free_until: date | None, intro: tuple[int, int] | None, currency: str, values: Mapping[str, str]
    ) -> str:
        sentences = [self.trial.format(first_day=self.spell_day(free_until), **values)] if free_until else []
        if intro:
            amount, periods = intro
            template = self.intro_once if periods == 1 else self.intro
            sentences.append(template.format(intro=spell_price(amount, currency), periods=periods, **values))
        return " ".join(sentences)


NORWEGIAN = Wording(
    templates={
        "welcome": (
            "Du abonnerer nå på {description} for {price} {interval}. {terms} "
            "Send {stop} til {short_number} for å avslutte."
        ),
        "stopped": "{description} er stoppet, og du blir ikke belastet mer for dette.",
        "already_subscribed": (
            "Du abonnerer allerede på {description}, og meldingen ga ingen ny belastning. "
            "Send {stop} til {short_number} for å avslutte."
        ),
        "price_change": (
            "Fra {date} koster {description} {price} {interval}. "
            "Vil du ikke fortsette, send {stop} til {short_number}."
        ),
        "reminder": (
            "Påminnelse: Du abonnerer på {description} for {price} {interval}. {terms} "
            "Send {stop} til {short_number} for å avslutte."
        ),
        "receipt": "Kvittering: Du har betalt {price} for {description} med mobilen.",
        "renewal_failed": "Vi fikk ikke belastet {price} for {description}.",
        "reversal": "Du har fått tilbake {price} for {description}.",
        "on_hold": "Vi kan ikke ta imot {description} nå, og du er ikke belastet. Prøv igjen senere.",
        "number_limit": "Nummeret har nådd betalingsgrensen, så du er ikke belastet for {description} nå.",
        "closed": "{description} er avsluttet, og du er ikke belastet.",
        "choose_amount": (
            "Du er ikke belastet. Send {keyword} og ett av beløpene {choices} til {short_number}."
        ),
        "unclear_stop": (
            "Vi er usikre på hva du mente, og du er ikke belastet. "
            "Send bare {keyword} til {short_number} for å betale, eller bare {stop} for å avslutte alt."
        ),
    },
    intervals={
        "weekly": "per uke",
        "monthly": "per måned",
        "quarterly": "per kvartal",
        "half_yearly": "per halvår",
        "yearly": "per år",
    },
    stop_word="STOPP",
    or_word="eller",
    unnamed_service="Tjenesten",
    trial="Det er gratis frem til første trekk {first_day}.",
    intro_once="Den første perioden koster {intro}, deretter {price} {interval}.",
    intro="De {periods} første periodene koster {intro} hver, deretter {price} {interval}.",
    day_format="{0:%d.%m.%Y}",
    going_on="Du abonnerer fortsatt på {description}. Send {stop} til {short_number} for å avslutte.",
)

FINNISH = Wording(
    templates={
        "welcome": (
            "Tilauksesi on alkanut: {description}, {price} {interval}. {terms} "
            "Lopeta lähettämällä {stop} numeroon {short_number}."
        ),
        "stopped": "{description} on lopetettu, eikä siitä veloiteta enää.",
        "already_subscribed": (
            "Sinulla on jo tilaus: {description}. Uutta veloitusta ei tehty. "
            "Lopeta lähettämällä {stop} numeroon {short_number}."
        ),
        "price_change": (
            "Hinta muuttuu {date} alkaen: {description}, {price} {interval}. "
            "Jos et halua jatkaa, lähetä {stop} numeroon {short_number}."
        ),
        "reminder": (
            "Muistutus: tilauksesi {description} on voimassa, {price} {interval}. {terms} "
            "Lopeta lähettämällä {stop} numeroon {short_number}."
        ),
        "receipt": "Kuitti: {description}, {price}. Maksu veloitetaan puhelinlaskullasi.",
        "renewal_failed": "Veloitus ei onnistunut: {description}, {price}.",
        "reversal": "Maksu on hyvitetty: {description}, {price}.",
        "on_hold": "Tilaus ei nyt onnistu: {description}. Sinua ei veloitettu. Yritä myöhemmin uudelleen.",
        "number_limit": "Numeron maksuraja on täynnä, joten tästä viestistä ei veloitettu: {description}.",
        "closed": "{description} on päättynyt, eikä sinua veloitettu.",
        "choose_amount": (
            "Sinua ei veloitettu. Lähetä {keyword} ja yksi summista {choices} numeroon {short_number}."
        ),
        "unclear_stop": (
            "Emme ole varmoja, mitä tarkoitit, eikä sinua veloitettu. "
            "Maksa lähettämällä vain {keyword} numeroon {short_number} tai lopeta kaikki viestillä {stop}."
        ),
    },
    intervals={
        "weekly": "viikossa",
        "monthly": "kuukaudessa",
        "quarterly": "3 kuukauden välein",
        "half_yearly": "6 kuukauden välein",
        "yearly": "vuodessa",
    },
    stop_word="STOP",
    or_word="tai",
    unnamed_service="Palvelu",
    trial="Kokeilu on maksuton, ja ensimmäinen veloitus on {first_day}.",
    intro_once="Ensimmäinen jakso maksaa {intro}, sen jälkeen {price} {interval}.",
    intro="Ensimmäiset {periods} jaksoa maksavat {intro} kukin, sen jälkeen {price} {interval}.",
    day_format="{0.day}.{0.month}.{0.year}",
    going_on="Tilauksesi jatkuu: {description}. Lopeta lähettämällä {stop} numeroon {short_number}.",
)


def wording_for(msisdn: str) -> Wording:
    return FINNISH if msisdn.startswith("+358") else NORWEGIAN


def with_price(text: str, amount: int | None, currency: str) -> str:
    """A keyword's reply, which can name the `amount` that the sender chose."""
    return text if amount is None else text.replace("{price}", spell_price(amount, currency))


def spell_price(amount: int, currency: str) -> str:
    """As on a Nordic price tag: "49 kr", "4,90 €"."""
    whole, cents = divmod(amount, 100)
    number = f"{whole},{cents:02}" if cents else str(whole)
    return f"{number} {_CURRENCY_SIGNS.get(currency, currency)}".rstrip()
