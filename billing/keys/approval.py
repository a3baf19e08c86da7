"""The rule that a large amount needs two people."""

import re
import unicodedata

from billing.errors import Conflict
from billing.keys.people import PERSON_PREFIX
from billing.runtime import Runtime
from billing.sentences import say

# "Name (key id)", "Name <address> (person id)", "user (command line)", or the id of a key with no name.
_ACTOR = re.compile(r"(?:(?P<names>.*) \()?(?P<id>[^()]*)\)?")


def needs_two(runtime: Runtime, merchant: str, amount: int) -> bool:
    own = runtime.merchant(merchant).second_approval_above
    limit = runtime.settings.second_approval_above if own is None else own
    return limit is not None and abs(amount) > limit


def is_last_approval(runtime: Runtime, merchant: str, amount: int, first: str | None, actor: str) -> bool:
    """If not, the caller keeps `actor` as the `first`, and waits. Call it with the object locked."""
    if not needs_two(runtime, merchant, amount):
        return True
    if first and is_same_person(first, actor):
        raise Conflict(
            "second_person_needed",
            say("{who} gave the first approval; another person must give the second", who=first),
        )
    return first is not None


def is_same_person(one: str, other: str) -> bool:
    """A provider tells its people apart. Keys cannot, so those with one name are taken for one person."""
    (one_id, one_names), (other_id, other_names) = _identity(one), _identity(other)
    if one_id.startswith(PERSON_PREFIX) and other_id.startswith(PERSON_PREFIX):
        return one_id == other_id
    return one == other or not one_names.isdisjoint(other_names)


def _identity(actor: str) -> tuple[str, set[str]]:
    parts = _ACTOR.fullmatch(actor)
    actor_id, names = (parts["id"], parts["names"] or "") if parts else ("", actor)
    plain = unicodedata.normalize("NFKC", names).casefold()
    return actor_id, {re.sub(r"[\W_]", "", name) or name.strip() for name in plain.split("<")} - {""}
