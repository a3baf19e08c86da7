"""What the merchant sells. A price's last digit names the service, so a phone bill can be read by itself."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import timedelta

SHORT_NUMBERS = {"strex": "2002", "link": "2333", "steam": "16233"}
TEXT = "Takk for gaven!"
APPEAL_WORD = "APPELL"


@dataclass(frozen=True)
class Service:
    name: str
    price: int
    interval: str = "weekly"
    has_plan: bool = False
    has_keyword: bool = True
    has_page: bool = False
    trial_days: int = 0
    intro_price: int = 0
    intro_periods: int = 0

    @property
    def word(self):
        return self.name.upper()

    @property
    def page(self):
        return self.name.lower()

    def plan_at(self, gateway):
        """A plan has one currency."""
        return self.name.lower() + "-fi" * (gateway == "steam")

    def terms(self, gateway, by_plan):
        if by_plan:
            return {"plan": self.plan_at(gateway)}
        product = {"description": self.name, "product_category": 17}
        return product | {"amount": self.price, "interval": self.interval}

    def offer(self):
        intro = {"intro": {"amount": self.intro_price, "periods": self.intro_periods}}
        return ({"trial_days": self.trial_days} if self.trial_days else {}) | (
            intro if self.intro_price else {}
        )

    def end_of(self, first_day):
        """The first day after a period, at the earliest: one from 28 February may run to 31 March."""
        if self.interval == "weekly":
            return first_day + timedelta(weeks=1)
        following = first_day.replace(day=1) + timedelta(days=31)
        return following.replace(day=min(first_day.day, monthrange(following.year, following.month)[1]))


CLUB = Service("Klubb", 501)
PAPER = Service("Avis", 1902, has_plan=True, has_page=True)
LOTTERY = Service("Lotto", 3903, has_keyword=False, has_page=True)
SPONSOR = Service("Fadder", 904, "monthly", has_plan=True)
SERIAL = Service("Serie", 2905, has_plan=True, trial_days=10, intro_price=305, intro_periods=2)
BOOKS = Service("Bok", 2406, has_plan=True, has_page=True, intro_price=106, intro_periods=1)
SERVICES = (CLUB, PAPER, LOTTERY, SPONSOR, SERIAL, BOOKS)
BY_NAME = {service.name: service for service in SERVICES}
_BY_DIGIT = {service.price % 10: service for service in SERVICES}


def service_of(amount):
    """None for a one-off payment."""
    return _BY_DIGIT.get(amount % 10)
