"""Keywords, and the inbound messages that they route."""

import json
import uuid

from flask import Blueprint, Response, request

from sandbox.outbox import Callback
from sandbox.subscribers import Fate, Text
from sandbox.switches import Switch
from sandbox.target365.access import Access
from sandbox.target365.requests import created, found, posted, refuse, require_merchant
from sandbox.wire import Document, json_response
from sandbox.world import World

_MODES = ("Startswith", "Exact", "Text", "Wildcard", "Regex")
_FILTERS = ("shortNumberId", "keywordText", "mode")


class Keywords:
    def __init__(self, world: World, access: Access, consents: set[tuple[str, str]]) -> None:
        self.by_id: dict[str, Document] = {}
        self.forward_url: str | None = None
        """Where the account takes the messages that match no keyword."""
        self._by_word: dict[tuple[str, str], Document] = {}
        self._consents = consents
        self._access = access
        self._world = world

    def add_routes(self, api: Blueprint) -> None:
        api.post("/keywords")(self.post_keyword)
        api.get("/keywords")(self.list_keywords)
        api.get("/keywords/<keyword_id>")(self.get_keyword)
        api.put("/keywords/<keyword_id>")(self.put_keyword)
        api.delete("/keywords/<keyword_id>")(self.delete_keyword)

    def post_keyword(self) -> Response:
        keyword = _posted_keyword()
        subject = f"keyword:{keyword['keywordText']}"

        def create() -> Response:
            keyword_id = str(self._world.new_id(subject))
            self._save(keyword | {"keywordId": keyword_id, "created": self._world.now().isoformat()})
            return created(f"{request.base_url}/{keyword_id}")

        return self._world.over_the_wire(subject, None, create)

    def list_keywords(self) -> Response:
        wanted = {name: request.args[name].upper() for name in _FILTERS if name in request.args}
        tag = request.args.get("tag")
        return json_response(
            [
                keyword
                for keyword in list(self.by_id.values())
                if all(keyword[name].upper() == value for name, value in wanted.items())
                and (tag is None or tag in (keyword.get("tags") or []))
            ]
        )

    def get_keyword(self, keyword_id: str) -> Response:
        return found(self.by_id.get(keyword_id))

    def put_keyword(self, keyword_id: str) -> Response:
        return self._replace(keyword_id, _posted_keyword())

    def delete_keyword(self, keyword_id: str) -> Response:
        return self._replace(keyword_id, None)

    def _replace(self, keyword_id: str, new: Document | None) -> Response:
        def replace() -> Response:
            old = self.by_id.get(keyword_id)
            if old is None:
                return found(None)
            if new is None:
                self._remove(keyword_id)
            else:
                self._save(new | {"keywordId": keyword_id, "created": old["created"]})
            return Response(status=204)

        return self._world.over_the_wire(keyword_id, None, replace)

    def _save(self, keyword: Document) -> None:
        keyword_id, words = keyword["keywordId"], _words(keyword)
        if any(self._by_word.get(word, keyword)["keywordId"] != keyword_id for word in words):
            refuse("keywordText is taken on this short number.")
        if keyword_id in self.by_id:
            self._remove(keyword_id)
        self.by_id[keyword_id] = keyword
        self._by_word |= dict.fromkeys(words, keyword)

    def _remove(self, keyword_id: str) -> None:
        for word in _words(self.by_id.pop(keyword_id)):
            del self._by_word[word]

    def forward(self, text: Text) -> None:
        """Call with the world's lock held."""
        msisdn, words = text.msisdn, text.words.upper().split()
        first, second, *_ = [*words, "", ""]
        is_stop = first in ("STOP", "STOPP")
        keyword = self._matching(f"NO-{text.short_number}", second if is_stop else first)
        message_id = str(self._world.new_id(msisdn))
        message = {
            "transactionId": message_id,
            "created": self._world.now().isoformat(timespec="seconds"),
            "sender": msisdn,
            "recipient": text.short_number,
            "content": text.words,
            "keywordId": keyword.get("keywordId"),
            "isStopMessage": is_stop,
            "properties": {} if is_stop else self._ask_for_consent(keyword, text),
        }
        if url := keyword.get("forwardUrl") or self.forward_url:
            callback = Callback(url, body=json.dumps(message).encode(), make_headers=self._access.sign)
            self._world.forward(callback, message_id, text)

    def _matching(self, short_number_id: str, word: str) -> Document:
        """The longest that fits. Only the mode `Startswith` takes a part of the word."""
        for length in range(len(word), 0, -1):
            keyword = self._by_word.get((short_number_id, word[:length]))
            is_open = keyword and keyword.get("enabled") is not False
            if keyword and is_open and (length == len(word) or keyword["mode"] == "Startswith"):
                return keyword
        return {}

    def _ask_for_consent(self, keyword: Document, text: Text) -> Document:
        if not _consent_settings(keyword).get("active"):
            return {"preAuthorization": False} if text.refuses_consent else {}
        service_id = str(uuid.UUID(keyword["keywordId"]).time_low)
        agrees = not text.refuses_consent and self._world.subscribers.fate_of(text.msisdn) is not Fate.REJECTS
        if agrees or self._world.switches.apply(Switch.REFUSAL_GIVES_CONSENT):
            self._consents.add((text.msisdn, service_id))
        return {"ServiceId": service_id, "preAuthorization": agrees}


def _posted_keyword() -> Document:
    keyword = posted("shortNumberId", "keywordText", "mode", "forwardUrl")
    if keyword["mode"] not in _MODES:
        refuse(f"mode must be one of {', '.join(_MODES)}.")
    if (settings := _consent_settings(keyword)).get("active"):
        require_merchant(settings.get("merchantid"))
    return keyword


def _consent_settings(keyword: Document) -> Document:
    """In lower case, since the guide and the Python SDK spell the names differently."""
    return {name.lower(): value for name, value in (keyword.get("preAuthSettings") or {}).items()}


def _words(keyword: Document) -> set[tuple[str, str]]:
    spellings = [keyword["keywordText"], *(keyword.get("aliases") or [])]
    return {(keyword["shortNumberId"], str(word).upper()) for word in spellings}
