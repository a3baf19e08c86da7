"""A form is carried out once, and forms about the same thing take turns."""

import hashlib
import time
from collections.abc import Callable, Iterable
from datetime import timedelta

from flask import Response, request

from billing.errors import Conflict
from billing.sentences import say
from service.console.cookie import visit
from service.console.seen import OUTDATED
from service.console.tables import Submission
from service.web.context import runtime

_LEASE = timedelta(minutes=10)
"""How long a node that has died keeps its turn."""
_REMEMBERED_FOR = timedelta(minutes=2)
_PATIENCE_SECONDS = 45
_POLL_SECONDS = 0.1


def once(subjects: Iterable[str], act: Callable[[], Response]) -> Response:
    """A repeat gets the first one's result. Only a redirect is one: a preview or a refusal did nothing."""
    own_id = _fingerprint()
    if first := _wait_for_turn(own_id, set(subjects)):
        visit().notice = first.notice
        return Response(status=303, headers={"Location": first.location or ""})
    location = None
    try:
        response = act()
        location = response.location
        return response
    finally:
        with runtime().db.write() as tx:
            if location:
                result = {"location": location, "notice": visit().notice}
                until = runtime().clock.now() + _REMEMBERED_FOR
                tx.update(Submission, Submission.c.id == own_id, expires_at=until, **result)
            else:
                tx.delete(Submission, Submission.c.id == own_id)


def _fingerprint() -> str:
    """The fields include the session's token, and one that is new each time that the form is shown."""
    files = [file.filename for file in request.files.values()]
    return hashlib.sha256(ascii((request.full_path, list(request.form.lists()), files)).encode()).hexdigest()


def _wait_for_turn(own_id: str, subjects: set[str]) -> Submission | None:
    """Returns the same submission if it has been carried out, and otherwise takes the turn."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        now = runtime().clock.now()
        with runtime().db.write() as tx:
            tx.lock("submissions")
            tx.delete(Submission, Submission.c.expires_at <= now)
            same = tx.get(Submission, own_id)
            if same and same.location:
                return same
            running = tx.all(Submission, Submission.c.location.is_(None))
            if not same and all(subjects.isdisjoint(other.subjects) for other in running):
                own = Submission(id=own_id, subjects=sorted(subjects), expires_at=now + _LEASE)
                tx.insert(Submission, [own])
                return None
        time.sleep(_POLL_SECONDS)
    raise Conflict(OUTDATED, say("an earlier click is still being carried out; look again in a moment"))
