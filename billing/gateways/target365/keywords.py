"""Creating a keyword so that doing it again ends with the same one, and correcting one that exists."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from billing.gateways.http import GARBLED, CallFailed
from billing.gateways.parsing import Fields
from billing.gateways.target365.bodies import FIRST_WORD, Body
from billing.gateways.target365.client import Client
from billing.gateways.wire import Outcome, Reply, UnreadableCallback


def register(client: Client, wanted: dict[str, Any], take_over: bool = False) -> Reply:
    """With `take_over`, also where the keyword exists and forwards to another system."""
    try:
        if adopted := _adopt(client, wanted, take_over):
            return adopted
    except CallFailed as failure:
        return replace(failure.reply, outcome=Outcome.NOT_TAKEN)
    reply = client.act("POST", "keywords", wanted)
    if reply.outcome is Outcome.NOT_TAKEN or reply.gateway_ref:
        return reply
    # The reply was lost, named no id, or refused because another call has just made the keyword.
    try:
        adopted = _adopt(client, wanted, take_over)
    except CallFailed:
        adopted = None
    return adopted or (GARBLED if reply.outcome is Outcome.ACCEPTED else reply)


def correction(client: Client, keyword_id: str, own_urls: Collection[str], price_notice: Body) -> Body | None:
    """The vendor's keyword as it should be. None if it is right, gone, or now another system's.

    All else is kept, and above all its id, which the subscribers' consents may hang on.
    """
    stored = client.fetch(f"keywords/{quote(keyword_id, safe='')}")
    if stored is None:
        return None
    try:
        if Fields(stored).text("forwardUrl", 2000) not in own_urls:
            return None
    except UnreadableCallback:
        raise CallFailed(GARBLED) from None
    wanted: Body = stored | {"mode": FIRST_WORD}
    if isinstance(consent := stored.get("preAuthSettings"), dict):
        wanted["preAuthSettings"] = consent | price_notice
    return None if wanted == stored else wanted


def _adopt(client: Client, wanted: dict[str, Any], take_over: bool) -> Reply | None:
    """None when the word is free."""
    try:
        existing = _find(client, wanted["shortNumberId"], wanted["keywordText"])
        if existing is None:
            return None
        is_ours = existing.text("forwardUrl", 2000) == wanted["forwardUrl"]
        if not (is_ours or take_over):
            detail = "the keyword exists, and forwards somewhere else; send take_over to have it forward here"
            return Reply(Outcome.REFUSED, "keyword_taken", detail)
        keyword_id = existing.required("keywordId")
        if is_ours and _has_same_terms(existing, wanted):
            return Reply(Outcome.ACCEPTED, "adopted", gateway_ref=keyword_id)
    except UnreadableCallback:
        raise CallFailed(GARBLED) from None
    reply = client.act("PUT", f"keywords/{quote(keyword_id, safe='')}", wanted | {"keywordId": keyword_id})
    return replace(reply, gateway_ref=keyword_id) if reply.outcome is Outcome.ACCEPTED else reply


def _find(client: Client, short_number_id: str, word: str) -> Fields | None:
    listed = client.fetch("keywords", query={"shortNumberId": short_number_id, "keywordText": word}) or []
    if not isinstance(listed, list):
        raise UnreadableCallback("a list was expected")
    # The vendor's filter is a search, so it may also list longer words.
    for keyword in map(Fields, listed):
        same_word = (keyword.text("keywordText") or "").casefold() == word.casefold()
        if same_word and keyword.text("shortNumberId") == short_number_id:
            return keyword
    return None


def _has_same_terms(existing: Fields, wanted: dict[str, Any]) -> bool:
    consent, wanted_consent = existing.nested("preAuthSettings"), wanted["preAuthSettings"]
    if existing.flag("enabled") is False or (existing.text("mode") or "").lower() != wanted["mode"].lower():
        return False
    if wanted_consent is None:
        return not consent.flag("active")
    return all((consent.raw(name) or None) == (value or None) for name, value in wanted_consent.items())
