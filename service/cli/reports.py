import sys
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, get_args

import click

from billing.settings.books import LanguageCode
from billing.subscriptions.rules.external import ComparisonOutcome
from reports.comparison import export_comparison
from reports.csv_export import CsvFormat
from reports.exports import AnyFormat, Format, JournalFormat, Report, export
from reports.files import write_whole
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


def _add_report(
    name: Report | Literal["subscriptions", "comparison"], about: str, formats: tuple[AnyFormat, ...]
) -> None:
    needs_days = name != "comparison"

    @report.command(name, help=about)
    @click.option("--from", "first_day", type=DAY, required=needs_days, help="The first local day.")
    @click.option("--to", "last_day", type=DAY, required=needs_days, help="The last local day, included.")
    @click.option("--merchant", help="Only this merchant.")
    @click.option("--gateway", help="Only this gateway account.")
    @click.option(
        "--format",
        "chosen",
        type=click.Choice(formats),
        help=f"csv-no is for Norwegian Excel. By default as --output ends, or else {formats[0]}.",
    )
    @click.option("--output", type=click.Path(dir_okay=False, readable=False, allow_dash=True), default="-")
    def run(
        first_day: datetime | None,
        last_day: datetime | None,
        chosen: AnyFormat | None,
        output: str,
        currency: str | None = None,
        language: LanguageCode = "en",
        outcome: str | None = None,
        **owner: Any,
    ) -> None:
        by_ending = (known for known in get_args(Format) if output.lower().endswith(f".{known}"))
        file_format = chosen or next(by_ending, formats[0])
        if file_format == "xlsx" and output == "-" and is_terminal("stdout"):
            raise click.ClickException(f"a terminal cannot show a workbook; add --output {name}.xlsx")
        scope = Scope(
            first_day.date() if first_day else EARLIEST, last_day.date() if last_day else LATEST, **owner
        )
        if name == "comparison":
            wanted = ComparisonOutcome(outcome) if outcome else None
            made = export_comparison(
                current_runtime(), scope, checked(Format, file_format, "format"), wanted, language
            )
            write_out(made.content, output)
        elif name != "subscriptions":
            write_out(export(current_runtime(), name, scope, file_format, currency, language).content, output)
        else:
            base = build_subscription_base(current_runtime(), scope)
            write_out(render_base(base, checked(BaseFormat, file_format, "format")), output)

    if name in ("settlement", "comparison"):
        languages = click.Choice(get_args(LanguageCode))
        click.option("--language", type=languages, default="en", help="Of the workbook. nb is Norwegian.")(
            run
        )
    if name == "comparison":
        outcomes = click.Choice([outcome.value for outcome in ComparisonOutcome])
        click.option("--outcome", type=outcomes, help="Only these rows. The counts are of all.")(run)
    if name == "journal":
        click.option("--currency", help="Only this currency. A gbat10 file holds one.")(run)


_add_report("settlement", "Gross, reversed, fees and net, and what each gateway owes.", get_args(Format))
_add_report("transactions", "The settlement payment by payment.", get_args(CsvFormat))
_add_report("journal", "Balanced vouchers for the accounting system.", get_args(JournalFormat))
_add_report(
    "subscriptions", "Subscribers, recurring revenue and retries, by month and plan.", get_args(BaseFormat)
)
_add_report("comparison", "What we would have charged, beside what another system did.", get_args(Format))
