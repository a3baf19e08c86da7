"""All that goes wrong in a run: faults on the wire, mishaps in the process, and spells of trouble."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest import mock

from sandbox.faults import Fault
from tests.simulation.process import Mishap
from tests.simulation.scene import VENDORS
from tests.support.site import DAY, HOUR

FAULT_RATE = 0.02
INBOUND_FAULT_RATE = 0.1
_SPELL_SECONDS = (10, 10, 60, 60, 180, 180, 900, 2 * HOUR, DAY)


class Weather:
    def __init__(self, scene):
        self.spells = Counter()
        self._scene = scene
        self._under_way = {}
        vendors = list(VENDORS.values())
        self._troubles = {
            "scheduler down": [partial(mock.patch.object, scene, "scheduler_is_down", True)],
            "callbacks refused": [partial(self._refuse, f"{scene.site.url}/callbacks")],
            "gateway refusing connections": [
                partial(self._refuse, f"{scene.site.sandbox_url}/{vendor}") for vendor in vendors
            ],
            "gateway answering 503": [partial(_holding, scene.world.outages, vendor) for vendor in vendors],
            "bad credentials": [partial(self._change_password, vendor) for vendor in vendors],
        }
        self._kinds = scene.deck(list(self._troubles))

    def worsen(self, crash_rate, stall_rate, fault_rate=FAULT_RATE):
        """The first two are chances at each boundary, the last that of each fault on the wire."""
        chance = self._scene.chance
        rates = {Mishap.CRASH: crash_rate, Mishap.DATABASE_LOST: crash_rate / 2, Mishap.STALL: stall_rate}
        self._scene.process.mishap_at = lambda _boundary: next(
            (mishap for mishap, rate in rates.items() if chance.random() < rate), None
        )
        self._scene.world.faults.rates = {
            fault: INBOUND_FAULT_RATE if "inbound" in fault else fault_rate for fault in Fault
        }

    def begin_spell(self):
        kind, chance = next(self._kinds), self._scene.chance
        if kind not in self._under_way:
            self.spells[kind] += 1
            self._under_way[kind] = spell = ExitStack()
            spell.enter_context(chance.choice(self._troubles[kind])())
            self._scene.later(chance.choice(_SPELL_SECONDS), partial(self._end_spell, kind))

    def clear(self):
        self._scene.process.mishap_at = lambda _boundary: None
        self._scene.world.faults.rates = {}
        for kind in list(self._under_way):
            self._end_spell(kind)

    def _end_spell(self, kind):
        self._under_way.pop(kind, ExitStack()).close()

    def _refuse(self, address):
        return _holding(self._scene.network.refusing, address)

    def _change_password(self, vendor):
        sandbox = self._scene.sandbox
        if vendor == "target365":
            return mock.patch.object(sandbox.target365.access, "api_key", "changed")
        if vendor == "link":
            sandbox.link.tokens.clear()
        return mock.patch.object(getattr(sandbox, vendor), "password", "changed")


@contextmanager
def _holding(members, member):
    members.add(member)
    yield
    members.remove(member)
