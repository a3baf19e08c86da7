"""The merchant's old billing code. It charges through one vendor, and tells the service nothing."""

import csv
import io
import random
from calendar import monthrange
from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from sandbox.link import simulator as link
from sandbox.statements import BILLING_VENDORS, OSLO
from sandbox.steam import delivery
from sandbox.steam import simulator as steam
from sandbox.subscribers import Text
from sandbox.target365 import access
from sandbox.target365.documents import Transaction
from sandbox.target365.simulator import Target365
from sandbox.world import World

PRODUCT, TEXT, CONSENT_ID = "Medlemskap", "Takk for at du er medlem!", "old-medlemskap"
SHORT_NUMBERS = {"target365": access.SHORT_NUMBER, "link": link.SHORT_NUMBER, "steam": steam.SHORT_NUMBER}
CHARGES_AT = time(9)
MOST_MEMBERS, MOST_MONTHS = 200_000, 24
_CATEGORY, _SERVICE_CODE = 17, "14002"


@dataclass
class Member:
    msisdn: str
    reference: str
    billing_day: int
    """Of the month. A month that lacks it has the charge on its last day."""
    next_charge_on: date
    stopped_at: datetime | None = None


class OldSystem:
    def __init__(
        self, world: World, seed: int, target365: Target365, link_: link.Link, steam_: steam.Steam
    ) -> None:
        self.vendor: str | None = None
        """None until it is started."""
        self.amount = 0
        self.members: dict[str, Member] = {}
        self.off_from: date | None = None
        """From this day in Oslo it charges nobody, and hears no stops."""
        self.hears_stops = True
        self.charges_made = 0
        self._world, self._seed = world, seed
        self._target365, self._link, self._steam = target365, link_, steam_
        self._ids: Counter[str] = Counter()

    def start(
        self,
        vendor: str = "target365",
        members: int = 20,
        months: int = 0,
        amount: int | None = None,
        off_from: date | None = None,
    ) -> None:
        """Each member has paid for the last `months` already. `amount` is in minor units."""
        if vendor not in BILLING_VENDORS:
            raise ValueError(f"vendor must be one of {', '.join(BILLING_VENDORS)}.")
        if not (1 <= members <= MOST_MEMBERS and 0 <= months <= MOST_MONTHS):
            raise ValueError(f"It takes 1 to {MOST_MEMBERS} members, and 0 to {MOST_MONTHS} months.")
        if amount is not None and amount < 1:
            raise ValueError("amount must be above 0.")
        with self._world.lock:
            if self.vendor:
                raise ValueError("The old system is running already. Restart the sandbox for another.")
            self.vendor, self.off_from = vendor, off_from
            self.amount = amount or (990 if vendor == "steam" else 9900)
            prefix = "+358501" if vendor == "steam" else "+4741"
            endings = random.Random(f"old system {self._seed}").sample(range(1_000_000), members)
            for index, ending in enumerate(endings):
                # Each next day is 11 on, so that even a few members are spread over the month.
                member = self.add(f"{prefix}{ending:06}", 1 + 11 * index % 28)
                member.next_charge_on = _billing_date(member.billing_day, member.next_charge_on, -months)
            self._bill_from(min(member.next_charge_on for member in self.members.values()))

    def add(self, msisdn: str, billing_day: int) -> Member:
        """A member who has agreed, and is first charged when that day of the month next comes."""
        with self._world.lock:
            now = self._world.now().astimezone(OSLO)
            first_day = _first_from(billing_day, now.date() + timedelta(days=now.time() >= CHARGES_AT))
            reference = f"M{len(self.members) + 1:06}"
            self.members[msisdn] = member = Member(msisdn, reference, billing_day, first_day)
            if self.vendor == "target365":
                self._target365.consents.add((msisdn, CONSENT_ID))
            elif self.vendor == "steam":
                self._steam.joined.setdefault(msisdn, now - steam.ACTIVATION)
            else:
                self._link.silently_billed.add(msisdn)
            return member

    def switch_off(self, day: date) -> None:
        with self._world.lock:
            self._world.run_due()
            self.off_from = day

    def stop(self, msisdn: str) -> None:
        with self._world.lock:
            self._world.run_due()
            member = self._member(msisdn)
            member.stopped_at = member.stopped_at or self._world.now()

    def takes(self, text: Text) -> bool:
        """Whether it is a member's stop. The vendor forwards to one address, so nobody else hears that."""
        is_listening = self.hears_stops and self._is_on(self._world.now().astimezone(OSLO).date())
        is_for_it = text.msisdn in self.members and text.short_number == SHORT_NUMBERS[self.vendor or ""]
        if is_taken := is_listening and is_for_it and text.words.upper().split()[:1] in (["STOP"], ["STOPP"]):
            self.stop(text.msisdn)
        return is_taken

    def charge(self, msisdn: str, amount: int | None = None) -> str:
        """Charges now, whether or not that is due, and returns the id that the statement shows."""
        with self._world.lock:
            name = f"old-{self._member(msisdn).reference}-{self._world.now().astimezone(OSLO):%Y%m%d}"
            self._ids[name] += 1
            self.charges_made += 1
            charge_id = name if self._ids[name] == 1 else f"{name}-{self._ids[name]}"
            self._send(charge_id, msisdn, amount or self.amount)
            return charge_id

    def member_csv(self, on: date | None = None) -> bytes:
        """As it reads now, or as it read when the day `on` began."""
        extra = {"target365": {"consent_id": CONSENT_ID}, "steam": {"text": TEXT}}.get(self.vendor or "", {})
        terms = {"description": PRODUCT, "amount": Decimal(self.amount).scaleb(-2), "interval": "monthly"}
        terms |= {"product_category": _CATEGORY, **extra}
        output = io.StringIO()
        writer = csv.writer(output)
        writer.writerow(["msisdn", "reference", *terms, "next_charge_on", "status", "stopped_at"])
        with self._world.lock:
            self._world.run_due()
            for member in self.members.values():
                day, stopped_at = member.next_charge_on, member.stopped_at
                if on:
                    day = min(day, _first_from(member.billing_day, on))
                    stopped_at = (
                        stopped_at if stopped_at and stopped_at.astimezone(OSLO).date() < on else None
                    )
                state = (
                    ("stopped", stopped_at.isoformat(timespec="seconds")) if stopped_at else ("active", "")
                )
                writer.writerow([member.msisdn, member.reference, *terms.values(), day, *state])
        return output.getvalue().encode()

    def _member(self, msisdn: str) -> Member:
        if msisdn not in self.members:
            raise ValueError(f"{msisdn} is not a member of the old system.")
        return self.members[msisdn]

    def _is_on(self, day: date) -> bool:
        return day < (self.off_from or date.max)

    def _bill_from(self, day: date) -> None:
        """Each day's charges carry that day's time, however far the clock has jumped."""
        while (moment := datetime.combine(day, CHARGES_AT, OSLO)) <= self._world.now():
            with self._world.backdated(moment):
                for member in self.members.values() if self._is_on(day) else ():
                    if member.next_charge_on <= day and not member.stopped_at:
                        self.charge(member.msisdn)
                        member.next_charge_on = _first_from(member.billing_day, day + timedelta(days=1))
            day += timedelta(days=1)
        self._world.at(moment, lambda: self._bill_from(day))

    def _send(self, charge_id: str, msisdn: str, amount: int) -> None:
        """Past the wire and its faults. It asks for no reports, which would go to an address of its own."""
        sender = SHORT_NUMBERS[self.vendor or ""]
        if self.vendor == "target365":
            posted = {"shortNumber": sender, "recipient": msisdn, "merchantId": access.MERCHANT_ID}
            posted |= {"serviceCode": _SERVICE_CODE, "invoiceText": PRODUCT, "preAuthServiceId": CONSENT_ID}
            self._target365.transactions.start(
                Transaction(charge_id, posted, amount, False, self._world.now())
            )
        elif self.vendor == "link":
            silent = {"chargeOnly": "true", "authorize": "true", "strex.username": link.STREX_USERNAME}
            message = {"refId": charge_id, "source": sender, "destination": msisdn, "tariff": amount}
            self._link.take(message | {"useDeliveryReport": False, "customParameters": silent})
        else:
            delivery.deliver(self._world, delivery.Message(charge_id, msisdn, sender, TEXT, amount, None))


def _billing_date(billing_day: int, in_month_of: date, months_later: int = 0) -> date:
    year, month = divmod(12 * in_month_of.year + in_month_of.month - 1 + months_later, 12)
    return date(year, month + 1, min(billing_day, monthrange(year, month + 1)[1]))


def _first_from(billing_day: int, day: date) -> date:
    return _billing_date(billing_day, day, _billing_date(billing_day, day) < day)
