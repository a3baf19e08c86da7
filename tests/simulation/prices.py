"""The merchant raises and lowers its plans' prices, and thinks better of some."""

from datetime import timedelta
from functools import partial

from tests.simulation.catalogue import SERVICES
from tests.simulation.diary import NewPrice
from tests.support.site import DAY


class Prices:
    def __init__(self, scene, upkeep):
        self._scene, self._chance, self._diary, self._upkeep = scene, scene.chance, scene.diary, upkeep
        self._services = scene.deck([service for service in SERVICES if service.has_plan])
        self._changes = scene.deck([(700, False), (400, False), (-200, False), (900, True)])

    def change_one(self):
        service, (step, is_regretted) = next(self._services), next(self._changes)
        for gateway in ("strex", "steam"):
            earlier = self._diary.prices[service.plan_at(gateway)]
            starts_on = self._scene.today() + timedelta(days=self._chance.choice([0, 2, 10]))
            starts_on = max([starts_on, *(one.starts_on + timedelta(days=1) for one in earlier)])
            # No two alike, so that a notice shows which it is about.
            amount = service.price + step + 10 * len(earlier)
            made = self.set(service.plan_at(gateway), amount, starts_on, self._chance.random() < 0.8)
            self._diary.counts["price changes"]["up" if step > 0 else "down"] += 1
            if is_regretted:
                self._scene.later(self._chance.choice([1, 5]) * DAY, partial(self.withdraw, *made))

    def set(self, plan, amount, starts_on, existing=True):
        price = NewPrice(amount, starts_on, self._scene.clock.now())
        self._diary.prices[plan].append(price)
        path = f"/v1/plans/{plan}/prices"
        made = self._scene.shop.post(path, amount=amount, starts_on=str(starts_on), existing=existing)
        self._scene.schedules.note_price(plan)
        return plan, f"{path}/{made['id']}", price

    def withdraw(self, plan, path, price):
        if self._upkeep.backed_up_at is None and self._scene.shop.post(f"{path}/withdraw", refusals=(409,)):
            price.withdrawn_at = self._scene.clock.now()
            self._scene.schedules.note_price(plan)
            self._diary.counts["price changes"]["withdrawn"] += 1
