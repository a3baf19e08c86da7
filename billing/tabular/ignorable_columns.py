"""Headings, values and names that are known to say nothing about who is charged, or how much.

These lists only spare the user a question. What is in none of them is judged by what it holds.
"""

import re

from billing.tabular.amounts import CURRENCY_MARKS
from billing.tabular.words import Stems, folded, words_of

_PEOPLE = """
    name, names, surname, firstname, lastname, fullname, username, nickname, navn, fornavn, etternavn,
    mellomnavn, kundenavn, medlemsnavn, brukernavn, namn, förnamn, efternamn, efternavn, nimi, etunimi,
    sukunimi, vorname, nachname, nom, prénom, nombre, nome, title, tittel, salutation, initials, gender, sex,
    kjønn, kön, køn, sukupuoli, geschlecht, birth, born, dob, fødsel, født, födelse, syntymä, geburt, age,
    alder, ikä, aldersgrense, marital, sivilstatus, sivilstand, occupation, yrke, ammatti, language, språk,
    kieli, sprache, locale, email, mail, epost, sähköposti, newsletter, nyhetsbrev, uutiskirje, marketing,
    markedsføring, markkinointi, reklame, company, firma, bedrift, yritys, organisa, organiza, employer
"""
_PLACES = """
    address, adress, osoite, street, gate, gatenavn, vei, katu, strasse, zip, postal, postcode, post code,
    postnr, postnummer, poststed, postort, postinumero, toimipaikka, plz, city, town, sted, bosted, ort,
    wohnort, stad, stadt, ville, kaupunki, kunta, kommun, municipality, county, fylke, län, maakunta, region,
    district, distrikt, bydel, alue, area, country, land, landkode, maa, nationality, avdeling, department,
    osasto, lokallag, lag, team, club, klubb, krets, branch, chapter
"""
_TRADE = """
    operator, operatør, operaattori, carrier, network, nettverk, teleselskap, betreiber, anbieter, merchant,
    brukersted, kauppias, short number, short code, kortnummer, lyhytnumero, sender, avsender, keyword,
    kodeord, nøkkelord, avainsana, service code, tjenestekode, palvelukoodi, business model,
    forretningsmodell, campaign, kampanj, source, kilde, lähde, channel, kanal, kanava, deliver, lever,
    toimitus, segments, parts, encoding, priority, session, correlation, joined, member since, medlem siden,
    innmeld,
    liittynyt, liittymis, registered, registrert, start date, startdato, created, opprettet, luotu, updated,
    modified, endret, oppdatert, last payment, last paid, last charge, sist betalt, siste betaling,
    siste trekk, login, innlogg
"""
_ORDINARY = Stems(f"{_PEOPLE}, {_PLACES}, {_TRADE}")
# With one of these, a heading is not ordinary whatever else it has.
_TELLING = Stems("""
    amount, beløp, price, pris, summa, hinta, mobil, phone, telefon, puhelin, msisdn, billing, billed, status,
    result
""")
_OTHER_STATUSES = Stems(
    "deliver, lever, toimitus, marital, sivilstatus, newsletter, nyhetsbrev, email, epost"
)
REMARKS = Stems("""
    comment, kommentar, kommentti, note, notes, notat, merknad, remark, bemerkung, huom, lisätie, info,
    description, beskriv, kuvaus, selite, text, tekst, invoice text, message, melding, viesti, content,
    innhold, product, produkt, tuote, item, vare, service, tjeneste, palvelu, plan, pakke, package, group,
    grupp, ryhmä, category, kategori, segment, tag, tags, label, role, rolle, level, nivå, tier, size,
    customer, kunde, asiakas, contact, kontakt, medlemstype, member type, membership type, jäsentyyppi
""")
"""Headings over any words at all, among which a telling one may stand."""
NUMBERED = re.compile(r"(nr|no|nummer|number|numero|id|ref|referanse|reference|tunnus|kid|kode|code|konto)$")

VALUES = Stems("""
    telenor, telia, ice, onecall, talkmore, chilimobil, lyca, mycall, phonero, netcom, tele2, tre, tdc,
    elisa, dna, sonera, saunalahti, moi, no.telenor, no.telia, no.ice, male, female, man, woman, mann,
    kvinne, kvinna, mand, kvinde, mies, nainen, norge, norway, suomi, finland, sverige, sweden, danmark,
    denmark, oslo, bergen, trondheim, stavanger, tromsø, helsinki, espoo, tampere, turku, stockholm
""")

_FILLERS = Stems("""
    sheet, ark, blad, taul, taulukko, tabell, table, tabelle, data, export, eksport, page, side, sivu, part,
    del, osa, of, av, for, fra, til, from, to, per, pr, i, in, the, continued, fortsetter, fortsatt, neste,
    på, next, list, liste, lista, report, rapport, raportti, statement, settlement, oppgjør, avregning,
    tilitys, transactions, transaksjoner, tapahtumat, details, detaljer, lines, linjer, members, member,
    medlem, medlemmer, medlemsliste, medlemskap, membership, jäsenet, jäsen, subscribers, subscription,
    subscriptions, abonnenter, abonnement, tilaajat, customers, kunder, asiakkaat, all, alle, kaikki, week,
    uke, viikko, month, måned, q, h, kvartal, one, two, three, date, dato, day, pvm, päivä, on, at, den, is,
    er, has, har, strex, target, link, steam
""")
_MONTHS = [
    "january",
    "januar",
    "tammikuu",
    "february",
    "februar",
    "helmikuu",
    "march",
    "mars",
    "maaliskuu",
    "april",
    "huhtikuu",
    "may",
    "mai",
    "toukokuu",
    "june",
    "juni",
    "kesakuu",
    "july",
    "juli",
    "heinakuu",
    "august",
    "elokuu",
    "september",
    "syyskuu",
    "october",
    "oktober",
    "lokakuu",
    "november",
    "marraskuu",
    "december",
    "desember",
    "joulukuu",
]
SUMMARIES = Stems(
    "summary, sammendrag, oppsummering, oversikt, overview, yhteenveto, total, sum, pivot, info"
)


def is_ignorable(heading: str) -> bool:
    is_telling = _TELLING.are_in(heading) and not _OTHER_STATUSES.are_in(heading)
    return (_ORDINARY.are_in(heading) or folded(heading) == "by") and not is_telling


def significant_words(label: str) -> list[str]:
    """What is left of a name or a title without its numbers, months, operators and filler."""
    words = (word.strip("0123456789") for word in words_of(label))
    return [
        word
        for word in words
        if word
        and not (_FILLERS.has(word) or VALUES.has(word) or folded(word) in CURRENCY_MARKS)
        and not (len(word) > 2 and any(month.startswith(word) for month in _MONTHS))
    ]
