"""For people with a browser or curl: the index, the phone, the books and the statements."""

import re
from collections.abc import Callable, Mapping
from dataclasses import asdict
from datetime import date
from decimal import Decimal
from typing import Any

from flask import Blueprint, Response, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from sandbox.bank import bank_statement
from sandbox.faults import MAGIC_FAULTS
from sandbox.statements import BILLING_VENDORS, OSLO, statement_csv
from sandbox.subscribers import MAGIC_FATES, MAGIC_PREFIXES, parse_msisdn
from sandbox.world import World

_MESSAGES_SHOWN = 50
_NUMBERS_OFFERED = 8


class Pages:
    def __init__(
        self,
        world: World,
        short_numbers: Mapping[str, object],
        text: Callable[[str, str, str, float, bool], None],
    ) -> None:
        self._world = world
        self._short_numbers = short_numbers
        self._text = text
        self.blueprint = routes = Blueprint("pages", __name__)
        routes.get("/")(self.index)
        routes.route("/phone", methods=["GET", "POST"])(self.phone)
        routes.get("/books")(self.books)
        routes.get("/requests")(self.requests)
        routes.get("/statements/<vendor>.csv")(self.statement)
        routes.get("/bank.xml")(self.bank)

    def index(self) -> str:
        magic = {
            n: what for n, what in (MAGIC_FATES | MAGIC_FAULTS).items() if n.startswith(MAGIC_PREFIXES[0])
        }
        return render_template("index.html", vendors=BILLING_VENDORS, magic=magic, prefixes=MAGIC_PREFIXES)

    def phone(self) -> ResponseReturnValue:
        msisdn = None
        try:
            if typed := request.args.get("msisdn"):
                msisdn = parse_msisdn(typed)
            if msisdn and request.method == "POST":
                short_number = request.form.get("to", "")
                text = request.form.get("answer") or request.form.get("text", "")
                if not text.strip():
                    raise ValueError("Write a message first.")
                delay = request.form.get("delay_seconds") or "0"
                if not re.fullmatch("[0-9]{1,6}", delay):
                    raise ValueError("The delay is a whole number of seconds, up to 999999.")
                self._text(msisdn, short_number, text, int(delay), "refuses_consent" in request.form)
                return redirect(url_for(".phone", msisdn=msisdn), 303)
        except ValueError as problem:
            return self._show_phone(msisdn, str(problem)), 400
        return self._show_phone(msisdn)

    def _show_phone(self, msisdn: str | None, problem: str | None = None) -> str:
        subscribers = self._world.subscribers
        with self._world.lock:
            thread = subscribers.threads.get(msisdn or "", [])[-_MESSAGES_SHOWN:]
            booked = [booking for booking in self._world.books if booking.msisdn == msisdn]
            recent = subscribers.latest_numbers(_NUMBERS_OFFERED)
        parties = (sms.sent_to or sms.sender for sms in reversed(thread))
        return render_template(
            "phone.html",
            msisdn=msisdn,
            problem=problem,
            thread=thread,
            bill=[(booking, Decimal(booking.amount).scaleb(-2)) for booking in booked[-_MESSAGES_SHOWN:]],
            recent=recent,
            short_numbers=self._short_numbers,
            chosen=next((party for party in parties if party in self._short_numbers), None),
            zone=OSLO,
        )

    def books(self) -> dict[str, Any]:
        return {
            "data": [
                asdict(booking) | {"at": booking.at.isoformat(), "asked_at": booking.asked_at.isoformat()}
                for booking in list(self._world.books)
            ]
        }

    def requests(self) -> dict[str, Any]:
        vendor = request.args.get("vendor")
        return {
            "data": [
                one._asdict() | {"at": one.at.isoformat()}
                for one in self._world.requests.copy()
                if vendor in (None, one.vendor)
            ]
        }

    def statement(self, vendor: str) -> Response:
        if vendor not in BILLING_VENDORS:
            abort(Response(f"There are statements from {', '.join(BILLING_VENDORS)}.\n", 404))
        body = statement_csv(self._world, vendor, asked_day("from", date.min), asked_day("to", date.max))
        attachment = {"Content-Disposition": f'attachment; filename="{vendor}.csv"'}
        return Response(body, mimetype="text/csv", headers=attachment)

    def bank(self) -> Response:
        body = bank_statement(self._world, asked_day("from", date.min), asked_day("to", date.max))
        attachment = {"Content-Disposition": 'attachment; filename="bank.xml"'}
        return Response(body, mimetype="application/xml", headers=attachment)


def asked_day(name: str, default: date) -> date:
    try:
        return date.fromisoformat(request.values[name]) if request.values.get(name) else default
    except ValueError:
        abort(Response(f"{name} must be a day such as 2027-01-31.\n", 400))
