"""What Strex and the directory know of a subscriber: consents, registration, limits and address."""

from flask import Blueprint, Response, request

from sandbox.subscribers import Fate, is_msisdn
from sandbox.switches import Switch
from sandbox.target365.requests import found, posted, refuse, require_merchant
from sandbox.wire import json_response
from sandbox.world import World

_VALIDITIES = {Fate.BARRED: "Barred", Fate.NO_SUCH_SUBSCRIBER: "Unregistered", Fate.TOO_YOUNG: "Partial"}


class Register:
    def __init__(self, world: World, consents: set[tuple[str, str]]) -> None:
        self._consents = consents
        self._world = world
        self._invitations: set[str] = set()

    def add_routes(self, api: Blueprint) -> None:
        api.get("/strex/token/<merchant_id>")(self.get_token)
        api.delete("/strex/token/<merchant_id>")(self.delete_token)
        api.get("/strex/validity")(self.get_validity)
        api.get("/strex/userinfo-v3")(self.get_limits)
        api.post("/strex/registrationsms")(self.invite)
        api.get("/lookup")(self.look_up)

    def get_token(self, merchant_id: str) -> Response:
        msisdn, service_id = consent = _asked_consent(merchant_id)
        token = {"merchantId": merchant_id, "msisdn": msisdn, "serviceId": service_id}
        is_shown = consent in self._consents and not self._world.switches.apply(Switch.TOKENS_ARE_HIDDEN)
        return found(token if is_shown else None)

    def delete_token(self, merchant_id: str) -> Response:
        msisdn, service_id = consent = _asked_consent(merchant_id)

        def delete() -> Response:
            if consent not in self._consents:
                return found(None)
            self._consents.remove(consent)
            return Response(status=204)

        return self._world.over_the_wire(f"token:{msisdn}:{service_id}", msisdn, delete)

    def get_validity(self) -> Response:
        return json_response(_VALIDITIES.get(self._recipients_fate(), "Full"))

    def get_limits(self) -> Response:
        fate = self._recipients_fate()
        if fate is Fate.NO_SUCH_SUBSCRIBER:
            return found(None)
        this_month = "0" if fate is Fate.OVER_LIMIT else "250000"
        return json_response(
            {"result": "0", "limit_trans": "100000", "remainder_month": this_month, "remainder_year": "-1"}
        )

    def invite(self) -> Response:
        body = posted("transactionId", "merchantId", "recipient")
        require_merchant(body["merchantId"])
        invitation_id, msisdn = body["transactionId"], body["recipient"]

        def send() -> Response:
            if invitation_id not in self._invitations:
                self._invitations.add(invitation_id)
                self._world.ring(
                    msisdn, "Strex", f"{body.get('smsText') or ''} Registrer deg hos Strex.".lstrip()
                )
            return Response(status=201)

        return self._world.over_the_wire(invitation_id, msisdn, send)

    def look_up(self) -> Response:
        msisdn = _asked_number("msisdn")
        fate = self._world.subscribers.fate_of(msisdn)
        if fate is Fate.NO_SUCH_SUBSCRIBER or not msisdn.startswith("+47"):
            return found(None)
        age = 12 if fate is Fate.TOO_YOUNG else 40
        return json_response(
            {
                "msisdn": msisdn.removeprefix("+47"),
                "firstName": "Test",
                "lastName": "Abonnent",
                "streetName": "Prøveveien",
                "streetNumber": msisdn[-2:].lstrip("0") or "100",
                "streetLetter": "b",
                "zipCode": "0150",
                "city": "Oslo",
                "gender": "F",
                "dateOfBirth": f"{self._world.now().year - age}-01-01",
                "age": age,
            }
        )

    def _recipients_fate(self) -> Fate:
        if "merchantId" in request.args:
            require_merchant(request.args["merchantId"])
        return self._world.subscribers.fate_of(_asked_number("recipient"))


def _asked_number(name: str) -> str:
    # The guide leaves the plus unescaped, and it then reads as a space.
    msisdn = request.args.get(name, "").replace(" ", "+", 1)
    if not is_msisdn(msisdn):
        refuse(f"{name} must be an international number with a plus.")
    return msisdn


def _asked_consent(merchant_id: str) -> tuple[str, str]:
    require_merchant(merchant_id)
    return _asked_number("msisdn"), request.args.get("serviceId") or refuse("serviceId is required.")
