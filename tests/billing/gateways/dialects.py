"""How each vendor says the same few things. A new adapter joins the contract by a row here."""

from collections.abc import Callable
from dataclasses import dataclass

from billing.gateways.wire import RawCallback
from tests.billing.gateways.scripted import ID, NUMBER, Respond, fetched, posted


@dataclass
class Dialect:
    path: str
    accepts: Respond
    refuses: Callable[[str], Respond]
    denies_login: Respond
    delivered: RawCallback
    undelivered: RawCallback
    unknown_code: RawCallback
    inbound: RawCallback | None = None


def target365_report(**fields):
    return posted({"transactionId": ID, "statusCode": "Ok", "detailedStatusCode": "Delivered"} | fields)


def link_report(code, **fields):
    return posted({"refId": ID, "id": "Ab+c/1", "resultCode": code, "segments": 1} | fields)


def steam_report(status, desc="NO_ERROR", **fields):
    return fetched(
        {"ref": ID, "id": "s.1-1", "msisdn": "358401234567", "status": status, "desc": desc} | fields
    )


def steam_reply(accepted="", rest=""):
    recipients = f"<recipients>{accepted}\n{int(bool(accepted))}\n</recipients><messages>2</messages>"
    document = f"<delivery-report><accepted>{recipients}</accepted>{rest}</delivery-report>"
    return Respond(200, f'<?xml version="1.0" encoding="UTF-8"?>\n{document}'.encode())


def nth_report(channel, code, details="", query=b""):
    ids = {"messageId": "n-1", "transactionId": ID}
    status = {"code": code, "details": details}
    return posted(ids | {"channel": channel, "time": "2027-01-11T10:00:02.289+0100", "status": status}, query)


def nth_reply(result_code=0, code=0, **ids):
    message = {"destination": {"phoneNumber": NUMBER[1:]}, "status": {"code": code, "description": "Said"}}
    return Respond(200, {"resultCode": result_code, "resultDescription": "OK", "messages": [message | ids]})


def nrs_report(state, status="", cost="0.045"):
    return fetched({"ref": ID, "id": "9001", "state": state, "status": status, "cost": cost})


def nrs_error(status, code, description="No"):
    return Respond(status, {"error": {"code": code, "description": description}})


DIALECTS = {
    "target365": Dialect(
        "/api",
        Respond(201, headers={"Location": f"/api/out-messages/{ID}"}),
        lambda why: Respond(400, {"Message": why}),
        Respond(401),
        target365_report(delivered=True, billed=True, price=49.5),
        target365_report(
            statusCode="Failed", detailedStatusCode="Undelivered", delivered=False, billed=False
        ),
        target365_report(statusCode="Parked", detailedStatusCode="Novel"),
        posted(
            {
                "transactionId": "in-1",
                "created": "2027-01-11T09:59:00+01:00",
                "sender": NUMBER,
                "recipient": "2440",
                "content": "GI blåbær",
            }
        ),
    ),
    "link": Dialect(
        "/sms",
        Respond(200, {"messageId": "Ab+c/1", "resultCode": 1005, "description": "Queued"}),
        lambda why: Respond(400, {"resultCode": 106001, "description": why}),
        Respond(401, {"resultCode": 101100}),
        link_report(1001),
        link_report(1006),
        link_report(7777),
        posted(
            {
                "messageId": "in-1",
                "source": NUMBER,
                "destination": "NO-2440",
                "timestamp": "2027-01-11T08:59:00Z",
                "operator": "no.telia",
                "content": {"userData": "GI blåbær"},
                "route": {"keyword": "GI"},
                "customParameters": {"moReferenceId": "mo-9"},
            }
        ),
    ),
    "steam": Dialect(
        "/input/smsout",
        steam_reply('<recipient id="s.1-1" parsed="358401234567">358401234567</recipient>'),
        lambda why: Respond(400, b"<html>", reason=why),
        Respond(403),
        steam_report("DELIVERED"),
        steam_report("DELIVERY_FAILED", "NETWORK_ERROR"),
        steam_report("PARKED", "NOVEL"),
        fetched("msisdn=4791234567&msg=GI+bl%E5b%E6r&op=FIELI&to=2440&dlrid=in-1&scts=1799657940000&parts=1"),
    ),
    "nth": Dialect(
        "/v1/omni/message",
        nth_reply(messageId="n-1"),
        lambda why: Respond(200, {"resultCode": 10, "resultDescription": why}),
        Respond(401),
        nth_report("SMS", 1),
        nth_report("SMS", 10),
        nth_report("SMS", 77),
    ),
    "nrs": Dialect(
        "/rest/message",
        Respond(202, [{"accepted": True, "to": NUMBER[1:], "id": "9001"}]),
        lambda why: nrs_error(400, 105, why),
        nrs_error(401, 103),
        nrs_report(1, "DELIVRD"),
        nrs_report(2, "UNDELIV"),
        nrs_report(77, "NOVEL"),
    ),
}
