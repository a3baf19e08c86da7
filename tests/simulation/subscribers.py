"""A subscriber's life, by chance: a sign-up, and then a few turns in any order."""

from datetime import timedelta
from functools import partial

from tests.simulation.catalogue import SERVICES, SHORT_NUMBERS
from tests.simulation.crowd import SOON, SOONER_OR_LATER
from tests.simulation.members import MemberFile
from tests.support.site import DAY, HOUR

_TURNS = (0, 1, 2, 2, 3, 4, 6)
_GAPS = (1, 10, 60, 180, DAY, DAY, 3 * DAY, 6 * DAY, 7 * DAY, 8 * DAY, 14 * DAY)
_LATE_BY = (30, 600, 5 * HOUR, DAY, 2 * DAY)
_STOPS = {
    "plain": ("STOPP", "stop", " Stopp "),
    "polite": ("Vennligst stopp", "Kan dere avslutte?", "Hei, jeg vil gjerne si stopp nå. Takk!", "Lopeta"),
    "named": ("STOPP {}", "{} avslutt", "{} stopp", "stopp{}"),
}


class Subscribers:
    def __init__(self, scene, market, members, desk, crowd):
        self.leavers = []
        """The numbers that have sent a stop of everything, latest last."""
        self._scene, self._chance = scene, scene.chance
        self._market, self._members, self._crowd = market, members, crowd
        self._desk = desk
        self._ways = {
            "keyword": self._text_keyword,
            "existing": self._bring_in,
            "import": self._import,
            "otp": self._sign_up_by_code,
            "sms": self._sign_up_by_ok,
            "one_click": self._use_page,
        }
        self._first_ways = scene.deck(
            [(way, "strex") for way in ("otp", "sms", "one_click", "one_click")]
            + [(way, gateway) for way in ("keyword", "existing", "import") for gateway in SHORT_NUMBERS]
        )
        self._stop_kinds = scene.deck(list(_STOPS))
        self._turns = scene.deck(
            [self._stop] * 5
            + [self._sign_up_again] * 6
            + [self._take_a_break, self._cancel, self._trouble] * 2
            + [self._ask_for_a_change] * 3
        )

    def begin_a_life(self):
        way, gateway = next(self._first_ways)
        msisdn = self._crowd.someone(gateway)
        service = self._chance.choice([one for one in SERVICES if _is_offered(one, way, gateway)])
        self._ways[way](gateway, msisdn, service)
        after = 0
        for _ in range(self._chance.choice(_TURNS)):
            after += self._chance.choice(_GAPS)
            self._scene.later(after, partial(next(self._turns), gateway, msisdn, service))

    def come_back(self, msisdn):
        """After an erasure: the number is on an old file, and perhaps asks for something anew."""
        gateway = "steam" if msisdn.startswith("+358") else "link"
        for consent in self._scene.diary.consents[msisdn][-1:]:
            self._import(gateway, msisdn, consent.service)
            self._crowd.maybe(0.5, _GAPS, self._sign_up_again, gateway, msisdn, consent.service)

    def _sign_up_again(self, gateway, msisdn, service):
        service = service if self._chance.random() < 0.8 else self._chance.choice(SERVICES)
        gateway = self._any_account(gateway)
        way = self._chance.choice([way for way in self._ways if _is_offered(service, way, gateway)])
        self._ways[way](gateway, msisdn, service)

    def _any_account(self, gateway):
        return gateway if gateway == "steam" else self._chance.choice(["strex", "strex", "link"])

    def _by_plan(self, service, by_a_charge=False):
        return service.has_plan and not (by_a_charge and service.trial_days) and self._chance.random() < 0.7

    def _delay(self):
        return self._chance.choice(_LATE_BY) if self._chance.random() < 0.3 else 0

    def _some_time_ago(self):
        if self._chance.random() < 0.3:
            return (self._scene.clock.now() - timedelta(days=self._chance.choice([1, 5, 20]))).replace(
                minute=30, second=0, microsecond=0
            )
        return None

    def _text_keyword(self, gateway, msisdn, service):
        self._members.text_keyword(gateway, msisdn, service, self._delay())
        self._crowd.maybe(0.1, SOON, self._members.text_keyword, gateway, msisdn, service)
        self._crowd.maybe(0.15, (0, 1, 10), self._crowd.checkouts.cancel_sign_up, msisdn)

    def _bring_in(self, gateway, msisdn, service):
        by_plan = self._by_plan(service)
        in_days = self._chance.choice([-2, -1, 0, 1, 2, *[None] * 3 * by_plan])
        self._members.subscribe(gateway, msisdn, service, "existing", by_plan, in_days, self._some_time_ago())

    def _import(self, gateway, msisdn, service):
        day = self._scene.today() + timedelta(days=self._chance.choice([-40, -6, -1, 0, 0, 1, 5]))
        file = MemberFile(service, gateway, [msisdn], day, self._by_plan(service), self._some_time_ago())
        self._members.import_file(file)
        self._crowd.maybe(0.3, SOONER_OR_LATER, self._members.import_file, file)

    def _sign_up_by_code(self, gateway, msisdn, service):
        if made := self._members.subscribe(gateway, msisdn, service, "otp", self._by_plan(service, True)):
            self._crowd.type_code(made["first_payment_id"])
            self._crowd.checkouts.maybe_cancel(0.2, made["first_payment_id"])

    def _sign_up_by_ok(self, gateway, msisdn, service):
        if made := self._members.subscribe(gateway, msisdn, service, "sms", self._by_plan(service, True)):
            self._crowd.answer(msisdn)
            self._crowd.checkouts.maybe_cancel(0.2, made["first_payment_id"])

    def _use_page(self, _gateway, msisdn, service):
        for _ in range(self._chance.choice([1, 1, 1, 1, 2])):
            self._crowd.visit_page(
                service.page, partial(self._members.pay_on_page, msisdn=msisdn, service=service)
            )

    def _stop(self, gateway, msisdn, service):
        kind, account, delay = next(self._stop_kinds), self._any_account(gateway), self._delay()
        named = None
        if kind == "named":
            named = service if self._chance.random() < 0.8 else self._chance.choice(SERVICES)
            # Run together, a name that the number never had may be any other word.
            words = self._chance.choice(_STOPS[kind][: None if named.has_keyword else -1]).format(named.word)
        else:
            words = self._chance.choice(_STOPS[kind])
            self.leavers.append(msisdn)
        kinds = [kind, *["late"] * bool(delay), *["to another account"] * (account != gateway)]
        self._members.stop(account, msisdn, words, named, delay, kinds)

    def _cancel(self, _gateway, msisdn, service):
        self._desk.cancel(msisdn, service, at_period_end=self._chance.random() < 0.5)
        self._crowd.maybe(0.4, _GAPS, self._desk.take_back_cancellation, msisdn, service)

    def _take_a_break(self, _gateway, msisdn, service):
        for row in self._desk.held_by(msisdn, service):
            self._desk.pause(row, self._chance.choice([None, None, 2, 9]), self._chance.random() < 0.5)
            self._crowd.maybe(0.8, SOONER_OR_LATER, self._desk.resume, row, self._chance.random() < 0.5)

    def _ask_for_a_change(self, _gateway, msisdn, service):
        for row in self._desk.held_by(msisdn, service):
            if service.has_plan and not row["plan"]:
                self._desk.put_on_plan(row, service)
            elif self._chance.random() < 0.4:
                self._desk.move_day(row, self._chance.randrange(12))
            else:
                agreed = self._chance.random() < 0.4 and not row["cancel_on"]
                self._desk.set_amount(row, service.price + self._chance.choice([-150, 250, 550]), agreed)

    def _trouble(self, _gateway, msisdn, service):
        self._crowd.trouble(msisdn)
        for days in self._chance.sample(range(2, 14), 2):
            self._scene.later(days * DAY, partial(self._top_up, msisdn, service))

    def _top_up(self, msisdn, service):
        for row in self._desk.held_by(msisdn, service):
            if row["status"] == "past_due":
                self._scene.world.subscribers.fates.pop(msisdn, None)
                self._desk.retry(row)


def _is_offered(service, way, gateway):
    if way in ("otp", "sms", "one_click") and gateway != "strex":
        return False
    return {"keyword": service.has_keyword, "one_click": service.has_page}.get(way, True)
