"""The old system for people with curl."""

import re
from datetime import date

from flask import Blueprint, Response, abort, request

from sandbox.old_system import OldSystem
from sandbox.pages import asked_day
from sandbox.subscribers import parse_msisdn
from sandbox.wire import Document


class OldSystemRoutes:
    def __init__(self, old_system: OldSystem) -> None:
        self._old = old_system
        self.blueprint = routes = Blueprint("old_system", __name__, url_prefix="/old-system")
        routes.before_request(self._require_started)
        routes.register_error_handler(ValueError, lambda problem: Response(f"{problem}\n", 400))
        routes.get("")(self.show)
        routes.post("")(self.start)
        routes.get("/members.csv")(self.members)
        routes.post("/stop")(self.stop)
        routes.post("/charge")(self.charge)
        routes.post("/off")(self.switch_off)

    def _require_started(self) -> None:
        if not self._old.vendor and request.endpoint != "old_system.start":
            abort(Response("There is no old system yet. POST to /old-system to start one.\n", 404))

    def show(self) -> Document:
        old = self._old
        return {
            "vendor": old.vendor,
            "amount": old.amount,
            "members": len(old.members),
            "stopped": sum(bool(member.stopped_at) for member in list(old.members.values())),
            "charges": old.charges_made,
            "off_from": old.off_from and old.off_from.isoformat(),
        }

    def start(self) -> Document:
        _require_only("vendor", "members", "months", "amount", "off_from")
        vendor = request.values.get("vendor", "target365")
        self._old.start(vendor, off_from=_day("off_from"), **_numbers("members", "months", "amount"))
        return self.show()

    def members(self) -> Response:
        attachment = {"Content-Disposition": 'attachment; filename="members.csv"'}
        return Response(self._old.member_csv(_day("on")), mimetype="text/csv", headers=attachment)

    def stop(self) -> Document:
        self._old.stop(parse_msisdn(request.values.get("msisdn", "")))
        return self.show()

    def charge(self) -> Document:
        _require_only("msisdn", "amount")
        return {"id": self._old.charge(parse_msisdn(request.values.get("msisdn", "")), **_numbers("amount"))}

    def switch_off(self) -> Document:
        if not (day := _day("from")):
            raise ValueError("from is required: the first day without charges, such as 2027-01-31.")
        self._old.switch_off(day)
        return self.show()


def _require_only(*names: str) -> None:
    if request.is_json or not set(request.values) <= set(names):
        raise ValueError(f"It takes a form with {', '.join(names)}.")


def _day(name: str) -> date | None:
    return asked_day(name, date.min) if request.values.get(name) else None


def _numbers(*names: str) -> dict[str, int]:
    given = {name: request.values[name] for name in names if name in request.values}
    for name, text in given.items():
        if not re.fullmatch("[0-9]{1,9}", text):
            raise ValueError(f"{name} must be a whole number.")
    return {name: int(text) for name, text in given.items()}
