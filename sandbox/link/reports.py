"""The delivery reports that a message gets, part by part."""

from sandbox.subscribers import UNDELIVERABLE, Fate, operator_of
from sandbox.switches import Switch
from sandbox.wire import Document
from sandbox.world import World

# The result codes that each fate is reported with, in order.
_REPORTS = {
    Fate.NO_FUNDS: [2201],
    Fate.BARRED: [2202],
    Fate.TOO_YOUNG: [2203],
    Fate.OVER_LIMIT: [2207],
    Fate.NO_SUCH_SUBSCRIBER: [2104],
    Fate.REJECTS: [2205],
    Fate.UNREACHABLE: [1000, 1006],
    Fate.BILLED_NOT_DELIVERED: [1008, 1009],
    Fate.DELIVERED_NOT_BILLED: [1007, 2200],
    Fate.BILLED_WITHOUT_WORD: [1000, 1010],
    Fate.CONTRADICTORY: [1008, 1006],
    Fate.UNLISTED_CODE: [9999],
}
TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_USUAL_REPORTS = [1000, 1001]
_OTHER_NAMES = {"refId": "reference", "id": "msgid", "resultCode": "status"}


def codes_for(fate: Fate) -> list[int]:
    return _REPORTS.get(fate, _USUAL_REPORTS)


def is_delivered(codes: list[int]) -> bool:
    return bool({1001, 1007} & set(codes))


def reports_on(
    world: World, message: Document, message_id: str, codes: list[int], segments: int
) -> list[Document]:
    stamp = world.now().strftime(TIME_FORMAT)
    common = {
        "refId": message.get("refId"),
        "operator": operator_of(message["destination"]),
        "sentTimestamp": stamp,
        "timestamp": stamp,
        "operatorResultCode": "2",
        "segments": segments,
        "gateCustomParameters": {},
        "customParameters": {"source": message["source"], "destination": message["destination"]},
    }
    return [
        common | {"id": f"{message_id}${part}" if segments > 1 else message_id, "resultCode": code}
        for part, own_codes in enumerate(_codes_by_part(world, message, codes, segments))
        for code in own_codes
    ]


def under_other_names(report: Document) -> Document:
    return {_OTHER_NAMES.get(name, name): value for name, value in report.items()}


def _codes_by_part(world: World, message: Document, codes: list[int], segments: int) -> list[list[int]]:
    """A part without the price tells of delivery alone."""
    if segments == 1 or world.switches.apply(Switch.ONE_PART_IS_REPORTED):
        return [codes]
    if message.get("tariff") and world.switches.apply(Switch.LAST_PART_IS_PRICED):
        arrives = world.subscribers.fate_of(message["destination"]) not in UNDELIVERABLE
        return [[1001 if arrives else 1006]] * (segments - 1) + [codes]
    return [codes] + [[1001 if is_delivered(codes) else 1006]] * (segments - 1)
