import sys
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Any, get_args

import click

from billing.settings.books import LanguageCode
from billing.subscriptions.rules.external import ComparisonOutcome
from reports.comparison import export_comparison
from reports.csv_export import CsvFormat
from reports.exports import AnyFormat, Format, JournalFormat, export
from reports.files import write_whole
from reports.revenue import By, Every, RevenueRequest
from reports.revenue_export import export_revenue
from reports.scope import EARLIEST, LATEST, Scope
from reports.subscription_base import BaseFormat, build_subscription_base, render_base
from service.cli.options import DAY, checked, current_runtime, is_terminal


@click.group()
def report() -> None:
    """Reports for finance."""


def write_out(content: Iterable[bytes], output: str) -> None:
    if output == "-":
        sys.stdout.buffer.writelines(content)
        sys.stdout.buffer.flush()
    else:
        write_whole(Path(output), content)


def _report(
    formats: Any, needs_days: bool = True
) -> Callable[[Callable[..., Iterable[bytes]]], click.Command]:
    """The function is given the scope and the format, then its own options."""
    choices = get_args(formats)

    def add(make: Callable[..., Iterable[bytes]]) -> click.Command:
        @report.command(make.__name__)
        @click.option("--from", "first_day", type=DAY, required=needs_days, help="The first local day.")
        @click.option("--to", "last_day", type=DAY, required=needs_days, help="The last local day, included.")
        @click.option("--merchant", help="Only this merchant.")
        @click.option("--gateway", help="Only this gateway account.")
        @click.option(
            "--format",
            "chosen",
            type=click.Choice(choices),
            help=f"csv-no is for Norwegian Excel. By default as --output ends, or else {choices[0]}.",
        )
        @click.option(
            "--output", type=click.Path(dir_okay=False, readable=False, allow_dash=True), default="-"
        )
        @wraps(make)
        def run(
            first_day: datetime | None,
            last_day: datetime | None,
            merchant: str | None,
            gateway: str | None,
            chosen: str | None,
            output: str,
            **own: Any,
        ) -> None:
            by_ending = (known for known in get_args(Format) if output.lower().endswith(f".{known}"))
            file_format = chosen or next(by_ending, choices[0])
            if file_format == "xlsx" and output == "-" and is_terminal("stdout"):
                raise click.ClickException(
                    f"a terminal cannot show a workbook; add --output {make.__name__}.xlsx"
                )
            days = first_day.date() if first_day else EARLIEST, last_day.date() if last_day else LATEST
            write_out(make(Scope(*days, merchant, gateway), file_format, **own), output)

        return run

    return add


_LANGUAGE = click.option(
    "--language",
    type=click.Choice(get_args(LanguageCode)),
    default="en",
    help="Of the file. nb is Norwegian.",
)


@_report(Format)
@_LANGUAGE
def settlement(scope: Scope, chosen: Format, language: LanguageCode) -> Iterable[bytes]:
    """Gross, reversed, fees and net, and what each gateway owes."""
    return export(current_runtime(), "settlement", scope, chosen, language=language).content


@_report(CsvFormat)
def transactions(scope: Scope, chosen: Format) -> Iterable[bytes]:
    """The settlement payment by payment."""
    return export(current_runtime(), "transactions", scope, chosen).content


@_report(JournalFormat)
@click.option("--currency", help="Only this currency. A gbat10 file holds one.")
def journal(scope: Scope, chosen: AnyFormat, currency: str | None) -> Iterable[bytes]:
    """Balanced vouchers for the accounting system."""
    return export(current_runtime(), "journal", scope, chosen, currency).content


@_report(Format)
@click.option("--by", type=click.Choice(get_args(By)), default="plan", show_default=True)
@click.option("--every", type=click.Choice(get_args(Every)), default="month", show_default=True)
@_LANGUAGE
def revenue(scope: Scope, chosen: Format, by: By, every: Every, language: LanguageCode) -> Iterable[bytes]:
    """What each plan, keyword or campaign brought in, earned and deferred."""
    return export_revenue(current_runtime(), RevenueRequest(scope, by, every), chosen, language).content


@_report(BaseFormat)
def subscriptions(scope: Scope, chosen: Format) -> Iterable[bytes]:
    """Subscribers, recurring revenue and retries, by month and plan."""
    base = build_subscription_base(current_runtime(), scope)
    return render_base(base, checked(BaseFormat, chosen, "format"))


@_report(Format, needs_days=False)
@click.option(
    "--outcome",
    type=click.Choice([outcome.value for outcome in ComparisonOutcome]),
    help="Only these rows. The counts are of all.",
)
@_LANGUAGE
def comparison(scope: Scope, chosen: Format, outcome: str | None, language: LanguageCode) -> Iterable[bytes]:
    """What we would have charged, beside what another system did."""
    wanted = ComparisonOutcome(outcome) if outcome else None
    return export_comparison(current_runtime(), scope, chosen, wanted, language).content
