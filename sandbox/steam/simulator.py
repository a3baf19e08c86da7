"""Steam's two ways to bill: a reply to an inbound message, and a push to someone who has joined."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import requests
from flask import Blueprint, Response
from werkzeug.http import parse_options_header

from sandbox.outbox import Callback
from sandbox.sms import count_segments
from sandbox.steam import delivery
from sandbox.steam.delivery import Message
from sandbox.steam.push import Push, answer, parse_recipient, read_push, refuse
from sandbox.subscribers import Fate, Text, is_msisdn
from sandbox.switches import Switch
from sandbox.world import World

USERNAME, PASSWORD = "sandbox", "sandbox-password"
SHORT_NUMBER, MO_BILLED_NUMBER = "16233", "16299"
DEFAULT_PRICE, MO_PRICE = 100, 200
FREE_CLIENT_ID = "free"
ACTIVATION = timedelta(seconds=90)

_CHANNEL_PRICES = {"": DEFAULT_PRICE, FREE_CLIENT_ID: 0}


class Steam:
    def __init__(self, world: World) -> None:
        self.password = PASSWORD
        self.inbound_url: str | None = None
        self.dlr_url: str | None = None
        """For a message that names none."""
        self.credit: int | None = None
        """How many more SMS may be pushed. None is an account without a limit."""
        self.joined: dict[str, datetime] = {}
        self.pushes: list[Push] = []
        """Every push taken. Steam does not deduplicate."""
        self._answered: set[str] = set()
        self._world = world
        self.blueprint = Blueprint("steam", __name__, url_prefix="/steam")
        self.blueprint.route("/input/smsout", methods=["GET", "POST"])(self.push)

    def push(self) -> Response:
        switched = self._world.switches.apply
        push = read_push(USERNAME, self.password, switched(Switch.LOGIN_IS_CHECKED_LAST))
        if push.charge == 0 and switched(Switch.ZERO_CHARGE_IS_REFUSED):
            refuse("charge must be above 0")
        if push.client_id not in _CHANNEL_PRICES:
            refuse("Service routing failed")
        if push.charge and push.client_id == FREE_CLIENT_ID:
            refuse("charge is not allowed on a free channel")

        def take() -> Response:
            self.pushes.append(push)
            outcomes = [(written, self._take(push, parse_recipient(written))) for written in push.recipients]
            is_empty = self._world.subscribers.fate_of(first) is Fate.OVER_QUOTA
            credit = 0 if is_empty else self.credit
            is_silent = credit == 0 and switched(Switch.EMPTY_ACCOUNT_IS_SILENT)
            return answer(outcomes, count_segments(push.text), None if is_silent else credit)

        first = parse_recipient(push.recipients[0])
        return self._world.over_the_wire(delivery.reference_in(push.dlr_url) or first, first, take)

    def _take(self, push: Push, msisdn: str) -> str | None:
        if not is_msisdn(msisdn) or self._world.subscribers.fate_of(msisdn) in (
            Fate.REFUSED,
            Fate.OVER_QUOTA,
        ):
            return None
        if self.credit == 0:
            return None
        if self.credit:
            self.credit = max(0, self.credit - count_segments(push.text))
        price = _CHANNEL_PRICES[push.client_id] if push.charge is None else push.charge
        sender, dlr_url = push.sender or SHORT_NUMBER, push.dlr_url or self.dlr_url
        message = Message(self._new_dlr_id(msisdn), msisdn, sender, push.text, price, dlr_url)
        self._world.at(push.send_at, partial(self._deliver_push, message))
        return message.dlr_id

    def _deliver_push(self, message: Message) -> None:
        joined_at, failure = self.joined.get(message.msisdn), None
        if message.price and joined_at is None:
            failure = delivery.NO_SUBSCRIBER
        elif message.price and joined_at and self._world.now() < joined_at + ACTIVATION:
            failure = delivery.NOT_PAID
        delivery.deliver(self._world, message, failure)

    def hear(self, text: Text) -> None:
        msisdn, short_number = text.msisdn, text.short_number
        world, dlr_id = self._world, self._new_dlr_id(msisdn)
        if short_number != MO_BILLED_NUMBER:
            self.joined.setdefault(msisdn, world.now())
        elif delivery.gets_through(world.subscribers.fate_of(msisdn)):
            world.book("steam", dlr_id, dlr_id, msisdn, MO_PRICE, "EUR")
        else:
            return  # the operator passes on only what it could bill
        if url := self.inbound_url:
            inbound = {
                "msisdn": msisdn[1:],
                "to": short_number,
                "msg": text.words,
                "op": "FISRA",
                "scts": delivery.milliseconds(world.now()),
                "dlrid": dlr_id,
                "parts": count_segments(text.words),
            }
            accepts = partial(self._take_reply, Message(dlr_id, msisdn, short_number, "", 0, self.dlr_url))

            def again() -> Callback:
                changes = world.switches.apply(Switch.INBOUND_ID_CHANGES)
                return delivery.get_request(url, inbound | {"dlrid": f"{dlr_id}.2" if changes else dlr_id})

            world.forward(replace(delivery.get_request(url, inbound), accepts=accepts), dlr_id, text, again)

    def _take_reply(self, blank: Message, response: requests.Response) -> bool:
        """Whether the merchant took the inbound message. Only its first answer is sent and billed."""
        headers = response.headers
        charge = headers.get("X-Pipe-Charge", str(DEFAULT_PRICE))
        if response.status_code not in (200, 204) or not charge.isdecimal():
            return False
        if blank.dlr_id not in self._answered and response.content:
            is_free = blank.sender == MO_BILLED_NUMBER or headers.get("X-Pipe-Success") == "false"
            _, options = parse_options_header(headers.get("Content-Type"))
            response.encoding = options.get("charset", delivery.CHARSET)
            dlr_url = headers.get("X-Pipe-DLRURL") or blank.dlr_url
            reply = replace(blank, text=response.text, price=0 if is_free else int(charge), dlr_url=dlr_url)
            delivery.deliver(self._world, reply)
        self._answered.add(blank.dlr_id)
        return True

    def _new_dlr_id(self, msisdn: str) -> str:
        return f"sandbox.{msisdn[1:]}.{self._world.new_id(msisdn).hex[:16]}"
