"""Mistakes that people make, and undo at once or some days later."""

import itertools
from functools import partial

from tests.simulation.catalogue import SERVICES, SHORT_NUMBERS
from tests.simulation.members import MemberFile
from tests.simulation.scene import VENDORS
from tests.support.site import DAY

_NOTICED_AFTER = (0, 0, 60, 900, DAY, 3 * DAY)
_NOTE = "It was a mistake"


class Mistakes:
    def __init__(self, scene, members, crowd):
        self.misjudged = set()
        """The payments that a wrong statement or decision has been about."""
        self.wrong_imports = {}
        """When each was undone, by id."""
        self.traces = []
        """What differed after a mistake that was undone at once."""
        self._scene, self._api, self._chance = scene, scene.finance, scene.chance
        self._members, self._crowd = members, crowd
        self._kinds = scene.deck(
            [self.import_wrong_statement, self.import_wrong_members, self.decide_wrongly]
        )
        self._standing, self._serials = {}, itertools.count(1)

    def make_one(self):
        next(self._kinds)(self._chance.choice(_NOTICED_AFTER))

    def undo_all(self):
        for serial in list(self._standing):
            self._undo(serial)

    def import_wrong_statement(self, noticed_after, gateway=None):
        """It has a stray minus on what was billed, and a line for what was not."""
        gateway = gateway or self._chance.choice(list(VENDORS))
        recent = self._api.get("/v1/payments", gateway=gateway, limit=60)["data"]
        recent = [row for row in recent if row["msisdn"] and row["status"] in ("billed", "failed", "unknown")]
        victims = self._chance.sample(recent, min(len(recent), 8))
        lines = [_wrong_line(row, self._scene.today()) for row in victims]
        if not lines:
            return
        content = "\n".join(["Transaksjons-ID;Dato;Mobilnummer;Beløp;Valuta", *lines]).encode()
        look = self._watch([row["id"] for row in victims])
        made = self._insist("/v1/statements", params={"gateway": gateway}, data=content)
        undo = partial(self._insist, f"/v1/statements/{made['id']}/undo", json={"note": _NOTE})

        def read_schedules():
            for row in victims:  # a line against a decision changes a schedule, and gives no event
                self._scene.schedules.note_request(row["msisdn"])

        read_schedules()
        self._stands("statement", lambda: (undo(), read_schedules()), noticed_after, look)

    def import_wrong_members(self, noticed_after):
        gateway, service = self._chance.choice(list(SHORT_NUMBERS)), self._chance.choice(SERVICES)
        numbers = list(dict.fromkeys(self._crowd.someone(gateway) for _ in range(4)))
        self.import_by_mistake(MemberFile(service, gateway, numbers, self._scene.today()), noticed_after)

    def import_by_mistake(self, file, noticed_after):
        name = self._members.import_file(file)
        self._scene.diary.wrong_files.add(name)
        for made in self._api.get("/v1/subscription-imports", limit=3)["data"]:
            if made["filename"] == name:
                self._stands("member file", partial(self._undo_import, made["id"]), noticed_after)

    def _undo_import(self, import_id):
        self._api.post(f"/v1/subscription-imports/{import_id}/undo", note=_NOTE)
        self.wrong_imports[import_id] = self._scene.clock.now()

    def decide_wrongly(self, noticed_after):
        cases = self._api.get("/v1/cases", status="open", kind="billing_unknown", limit=4)["data"]
        # An undo withdraws every decision on a case, also an earlier one that was right.
        cases = [case for case in cases if self._state_of(case["payment_id"])[0] == "unknown"]
        charged = {booking.reference for booking in self._scene.world.books} if cases else ()
        for case in cases:
            outcome, path = (
                "not_billed" if case["payment_id"] in charged else "billed",
                f"/v1/cases/{case['id']}",
            )
            look = self._watch([case["payment_id"]])
            self._api.post(f"{path}/resolve", refusals=(409,), note="A guess", outcome=outcome)
            undo = partial(self._api.post, f"{path}/undo", refusals=(409,), note=_NOTE)
            self._stands("decision", undo, noticed_after, look)

    def _watch(self, payment_ids):
        """Returns a function that names what has changed since, unless time has passed."""
        self.misjudged.update(payment_ids)
        before, mishaps = list(map(self._state_of, payment_ids)), self._scene.process.mishaps.total()

        def look():
            if self._scene.process.mishaps.total() == mishaps:
                for payment_id, then in zip(payment_ids, before, strict=True):
                    if (now := self._state_of(payment_id)) != then:
                        yield f"{payment_id} was {then}, and after the undo is {now}"

        return look

    def _state_of(self, payment_id):
        payment = self._api.get(f"/v1/payments/{payment_id}")
        cases = self._api.all("/v1/cases", payment_id=payment_id, status="open")
        reversals = self._api.all("/v1/reversals", payment_id=payment_id)
        refunds = [row["status"] for row in reversals if row["status"] != "dismissed"]
        return payment["status"], payment["billed_at"], sorted(case["kind"] for case in cases), refunds

    def _stands(self, kind, undo, noticed_after, look=tuple):
        self._scene.diary.counts["mistakes undone"][kind] += 1
        self._standing[serial := next(self._serials)] = undo
        if noticed_after:
            self._scene.later(noticed_after, partial(self._undo, serial))
        else:
            self._undo(serial)
            self.traces += look()

    def _undo(self, serial):
        if undo := self._standing.pop(serial, None):
            undo()

    def _insist(self, path, **options):
        """An import that crashed is in the way until its lease has run out."""
        for _ in range(10):
            if answer := self._api.send("POST", path, refusals=(409,), **options):
                return answer
            if self._api.refusal != "import_under_way":
                return None
            self._scene.clock.advance(seconds=120)
        raise AssertionError(f"POST {path} stayed refused")


def _wrong_line(payment, day):
    amount = f"{'-' * (payment['status'] == 'billed')}{payment['amount'] // 100},{payment['amount'] % 100:02}"
    return f"{payment['id']};{day};{payment['msisdn'][1:]};{amount};{payment['currency']}"
