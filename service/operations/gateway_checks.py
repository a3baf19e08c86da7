"""The checks of `doctor` that concern the way to each vendor, and the way back."""

from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta

import sqlalchemy as sa

from billing.errors import GatewayUnavailable
from billing.gateways.http import OBSERVING, CallFailed, HttpClient
from billing.gateways.protocol import AnyGateway
from billing.keywords.binding import registered_keywords
from billing.messages.tables import Message
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from service.operations.findings import Finding, Level
from service.operations.silence import have_stopped, unreported_calls, why_silent

_PROBE_SECONDS = 5
_SENDERS_OF_THE_LAST = timedelta(days=7)


def check_account(gateway: AnyGateway) -> list[Finding]:
    subject = f"gateways.{gateway.name}"
    return [_credentials(gateway, subject), *(Finding(Level.WARNING, subject, c) for c in gateway.cautions())]


def _credentials(gateway: AnyGateway, subject: str) -> Finding:
    try:
        checked = gateway.check_credentials()
    except GatewayUnavailable as error:
        if isinstance(error, CallFailed) and error.reply.code == OBSERVING.code:
            return Finding(
                Level.OK, subject, "the credentials are not checked, since that takes a call that sends"
            )
        refused = isinstance(error, CallFailed) and error.reply.bad_credentials
        return Finding(
            Level.PROBLEM, subject, "the vendor refuses the credentials" if refused else str(error)
        )
    detail = "the vendor accepts the credentials" if checked else "the vendor offers no check of credentials"
    return Finding(Level.OK, subject, detail)


def check_keywords(runtime: Runtime, gateway: AnyGateway) -> Iterator[Finding]:
    subject = f"gateways.{gateway.name}"
    try:
        outdated = [
            word
            for word, gateway_ref, price_text in registered_keywords(runtime, gateway)
            if gateway.keyword_is_outdated(gateway_ref, price_text)
        ]
    except GatewayUnavailable as error:
        yield Finding(Level.WARNING, subject, f"its keywords could not be checked: {error}")
        return
    if outdated:
        detail = (
            "at the vendor these keywords also catch longer words, or do not tell their present price: "
            f"{', '.join(outdated)}; run `strex-billing gateways correct-keywords`"
        )
        yield Finding(Level.WARNING, subject, detail)


def check_senders(runtime: Runtime, tx: Transaction) -> Iterator[Finding]:
    """Not refused, since configurations and requests with such names have been accepted before."""
    is_recent = Message.c.created_at > runtime.clock.now() - _SENDERS_OF_THE_LAST
    used = tx.execute(sa.select(Message.c.gateway, Message.c.sender).where(is_recent).distinct()).all()
    for name, gateway in runtime.gateways.items():
        senders = {getattr(gateway.account, key, None) for key in ("sender", "short_number")}
        senders |= {sender for account, sender in used if account == name}
        for sender in sorted(filter(gateway.may_refuse_sender, filter(None, senders))):
            detail = f"the vendor may refuse the sender {sender!r}; use letters and digits, a letter first"
            yield Finding(Level.WARNING, f"gateways.{name}", detail)


def check_reports(runtime: Runtime, tx: Transaction) -> Iterator[Finding]:
    for name, count in sorted(unreported_calls(runtime, tx).items()):
        if name in runtime.gateways:
            level = Level.PROBLEM if have_stopped(count) else Level.WARNING
            yield Finding(level, f"gateways.{name}", why_silent(count))


def check_public_url(url: str) -> Finding:
    """Asks with no token, since the address may be a stranger's. A vendor may get through where we do not."""
    with closing(HttpClient(url, 1, _PROBE_SECONDS)) as http:
        try:
            response = http.request("GET", f"{url}/callbacks/doctor/none/dlr")
        except CallFailed as failure:
            return Finding(Level.WARNING, "public_url", f"from this machine, {failure.reply.detail}")
    if response.status_code == 404 and b"there is no such address" in response.content:
        return Finding(Level.OK, "public_url", "it leads to this service")
    detail = f"it does not lead to this service's callbacks: the answer is HTTP {response.status_code}"
    return Finding(Level.WARNING, "public_url", detail)
