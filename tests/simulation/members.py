"""Every way into a subscription, and the stop. Each is written in the diary."""

import csv
import io
import itertools
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

from billing.subscriptions.imports.batches import ImportOptions
from billing.subscriptions.imports.members import Importer
from billing.tabular.columns import Hints
from tests.simulation.catalogue import SERVICES, SHORT_NUMBERS, TEXT, Service
from tests.simulation.diary import LONG_AGO, Consent, Ending


@dataclass(frozen=True)
class MemberFile:
    service: Service
    gateway: str
    numbers: list[str]
    next_charge_on: date
    by_plan: bool = False
    consented_at: datetime | None = None


class Members:
    def __init__(self, scene, market):
        self._scene, self._shop, self._market, self._diary = scene, scene.shop, market, scene.diary
        self._files = (f"members-{serial}.csv" for serial in itertools.count(1))
        for service in SERVICES:
            self._offer(service)

    def _offer(self, service):
        for gateway in ("strex", "steam") if service.has_plan else ():
            plan = service.terms(gateway, False) | _account(gateway) | service.offer()
            self._shop.send("PUT", f"/v1/plans/{service.plan_at(gateway)}", json=plan)
        for gateway in SHORT_NUMBERS if service.has_keyword else ():
            terms = service.terms(gateway, service.has_plan) | {"gateway": gateway, "text": TEXT}
            self._shop.post("/v1/keywords", word=service.word, reply=TEXT, **terms)
        if service.has_page:
            self._save_page(service)

    def _save_page(self, service):
        page = service.terms("strex", service.has_plan) | {"return_url": "http://127.0.0.1/thanks"}
        page |= {"recurring": True} | ({} if service.has_plan else {"recurring_amount": service.price})
        self._shop.send("PUT", f"/v1/one-click-configs/{service.page}", json=page)

    def text_keyword(self, gateway, msisdn, service, delay=0):
        now = self._diary.turn_of(msisdn)
        self._market.text(gateway, msisdn, service.word, delay)
        self._diary.agreed(
            msisdn,
            Consent(service, "keyword", now, now, self._diary.price_now(service, gateway), has_offer=True),
        )

    def pay_on_page(self, page, msisdn, service):
        now = self._diary.turn_of(msisdn)
        self._market.pay_on_page(page, msisdn)
        self._diary.agreed(
            msisdn, Consent(service, "one_click", now, now, service.price, is_sure=False, has_offer=True)
        )

    def subscribe(self, gateway, msisdn, service, way="existing", by_plan=False, in_days=0, given_at=None):
        """None if it is refused. With `in_days` None, the plan decides the first day."""
        now = self._diary.turn_of(msisdn)
        consent = Consent(service, way, now, given_at or now, self._price(service, gateway, by_plan))
        consent.is_sure, consent.has_offer = way == "existing", by_plan
        body = service.terms(gateway, by_plan) | _account(gateway, self._scene.chance.random() < 0.3)
        body["consented_at"] = given_at and given_at.isoformat()
        if way == "existing" and in_days is not None:
            consent.paid_until = self._scene.today() + timedelta(days=in_days)
            body["next_charge_on"] = str(consent.paid_until)
        made = self._market.create("/v1/subscriptions", (409, 429), msisdn=msisdn, consent=way, **body)
        if made:
            self._diary.agreed(msisdn, consent)
            return made
        self._diary.counts["refused sign-ups"][self._shop.refusal] += 1
        if self._shop.refusal == "consent_outranked":  # which the auditor will judge for itself
            self._diary.consents[msisdn].append(replace(consent, paid_until=None))
        return None

    def _price(self, service, gateway, by_plan):
        return self._diary.price_now(service, gateway) if by_plan else service.price

    def import_file(self, file):
        """Returns the name that it had."""
        name, runtime = next(self._files), self._scene.site.runtime
        now = max(self._diary.turn_of(msisdn) for msisdn in file.numbers)
        options = ImportOptions("acme", file.gateway, None, name, "Finance")
        summary = self._scene.process.command(
            lambda: Importer(runtime, io.BytesIO(_as_csv(file)), Hints(), options).run()
        )
        for msisdn in file.numbers:
            is_sure = not summary.known  # a row that is here already starts nothing
            given_at, price = (
                file.consented_at or LONG_AGO,
                self._price(file.service, file.gateway, file.by_plan),
            )
            said = {"file": name, "next_charge_on": file.next_charge_on}
            self._diary.agreed(msisdn, Consent(file.service, "import", now, given_at, price, is_sure, **said))
        self._diary.counts["imported rows"].update(
            new=summary.new, known=summary.known, left_out=len(summary.left_out)
        )
        return name

    def stop(self, gateway, msisdn, words="STOPP", service=None, delay=0, kinds=("plain",)):
        now = self._diary.turn_of(msisdn)
        self._market.text(gateway, msisdn, words, delay)
        self._diary.ended(msisdn, Ending(service, now, delay=timedelta(seconds=delay)), *kinds)


def _account(gateway, by_sms=False):
    return {"gateway": gateway} | ({"text": TEXT} if by_sms or gateway == "steam" else {})


def _as_csv(file):
    columns = file.service.terms(file.gateway, file.by_plan) | _account(file.gateway)
    columns["next_charge_on"] = file.next_charge_on
    if "amount" in columns:
        columns["amount"] = f"{columns['amount'] / 100:.2f}"
    if file.consented_at:
        columns["consented_at"] = file.consented_at.isoformat()
    output = io.StringIO()
    rows = ([msisdn, *columns.values()] for msisdn in file.numbers)
    csv.writer(output).writerows([["msisdn", *columns], *rows])
    return output.getvalue().encode()
