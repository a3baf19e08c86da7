from datetime import timedelta

import click

from billing.errors import BillingError, InvalidInput
from billing.facts import Method
from billing.keywords.binding import registered_keywords
from billing.money import format_amount
from billing.msisdn import normalize_msisdn
from billing.payments.intents import PaymentRequest, draft_payment
from billing.payments.product import currency_of, require_accepted
from billing.spelling import suggestion
from service.cli.options import actor, checked, current_runtime, tell
from service.gateway_check.assumptions import ASSUMPTIONS
from service.gateway_check.steps import judge_steps
from service.gateway_check.trial import Trial, TrialFindings, sends_notices, tries_a_wrong_password
from service.redaction import Redactor

_DONATION = "17"
_WORDS = {True: "held", False: "wrong", None: "untried"}


@click.group()
def gateways() -> None:
    """The accounts at the vendors."""


@gateways.command()
@click.argument("name")
@click.option("--msisdn", required=True, help="Your own phone's number.")
@click.option(
    "--amount", default=100, show_default=True, help="In minor units. A price that the vendor allows."
)
@click.option("--product-category", help=f"By default {_DONATION}, unless a service code is given.")
@click.option("--service-code")
@click.option(
    "--wait", type=click.IntRange(1, 3600), default=120, show_default=True, help="Seconds, for each step."
)
@click.option("--yes", is_flag=True, help="Do not ask first.")
def check(
    name: str,
    msisdn: str,
    amount: int,
    product_category: str | None,
    service_code: str | None,
    wait: int,
    yes: bool,
) -> None:
    """Try an account with a small, real charge to your own phone, and reverse it.

    The service must be running, since the reports come through public_url.
    """
    runtime = current_runtime()
    gateway = runtime.gateways.get(name)
    if gateway is None:
        known = ", ".join(runtime.gateways) + suggestion(name, runtime.gateways)
        raise InvalidInput("NAME", f"must be one of the configured gateways: {known}")
    number = normalize_msisdn(msisdn, gateway.capabilities.region)
    plan = ["send two free messages"] if sends_notices(gateway) else []
    request: PaymentRequest | None = None
    if gateway.capabilities.methods:
        sale = {"gateway": name, "msisdn": number, "amount": amount, "currency": currency_of(gateway, number)}
        product = {
            "product_category": product_category or (None if service_code else _DONATION),
            "service_code": service_code,
        }
        wording = {
            "description": "Gateway check",
            "text": "Gateway check: a charge.",
            "reference": "gateways check",
        }
        request = checked(PaymentRequest, sale | product | wording | {"method": Method.PREMIUM_SMS})
        # Drafted first, so that a mistake is told before the question.
        draft = draft_payment(runtime, gateway, request, runtime.new_id())
        refund = (
            "repeat its id if that is safe, and reverse it"
            if gateway.capabilities.reverses
            else "which you must refund by hand"
        )
        plan.append(f"charge {format_amount(draft.amount)} {draft.currency}, {refund}")
    if tries_a_wrong_password(gateway):
        plan.append("log in once with a wrong password")
    if not yes:
        click.confirm(f"Through {name}, to {number}: {', then '.join(plan)}. Go on?", abort=True, err=True)

    seen = Trial(runtime, gateway, timedelta(seconds=wait), tell).run(number, request, actor())
    lines, redactor = _lines(seen), Redactor(runtime.settings)
    for word, line in lines:
        click.echo(f"{word:<8} {redactor.hide_secrets(line)}")
    tell("One trial cannot try every assumption: see docs/assumptions.md for the rest.")
    if faults := sum(word in ("problem", "wrong") for word, _ in lines):
        raise click.ClickException(f"found {faults} problem(s)")


@gateways.command("correct-keywords")
def correct_keywords() -> None:
    """Give each keyword at Target365 the right mode and its present price. Safe to repeat."""
    runtime, corrected, failed = current_runtime(), 0, 0
    for gateway in runtime.gateways.values():
        for word, gateway_ref, price_text in registered_keywords(runtime, gateway):
            try:
                if reply := gateway.correct_keyword(gateway_ref, price_text):
                    require_accepted(gateway, reply)
                    click.echo(f"{gateway.name}: {word} is corrected")
                    corrected += 1
            except BillingError as error:
                tell(Redactor(runtime.settings).hide_secrets(f"{gateway.name}: {word}: {error}"))
                failed += 1
    if failed:
        raise click.ClickException(f"{failed} keyword(s) could not be checked or corrected; run it again")
    tell(f"Corrected {corrected} keyword(s).")


def _lines(seen: TrialFindings) -> list[tuple[str, str]]:
    lines = [
        ("ok" if step.worked else "problem", f"{step.subject}: {step.detail}") for step in judge_steps(seen)
    ]
    lines += [("warning", f"account: {caution}") for caution in seen.gateway.cautions()]
    for assumption in ASSUMPTIONS.get(seen.gateway.account.kind, ()):
        holds = assumption.holds(seen)
        advice = f" {assumption.advice}" if holds is False else ""
        lines.append((_WORDS[holds], f"{assumption.claim}.{advice}"))
    return lines
