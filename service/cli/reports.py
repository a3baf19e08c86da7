import sys
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, get_args

import click

from billing.settings.books import LanguageCode
from reports.csv_export import CsvFormat
from reports.exports import AnyFormat, Format, JournalFormat, Report, export
from reports.files import write_whole
from reports.scope import Scope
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


def _add_report(name: Report | Literal["subscriptions"], about: str, formats: tuple[AnyFormat, ...]) -> None:
    @report.command(name, help=about)
    @click.option("--from", "first_day", type=DAY, required=True, help="The first local day.")
    @click.option("--to", "last_day", type=DAY, required=True, help="The last local day, included.")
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
        first_day: datetime,
        last_day: datetime,
        chosen: AnyFormat | None,
        output: str,
        currency: str | None = None,
        language: LanguageCode = "en",
        **owner: Any,
    ) -> None:
        by_ending = (known for known in get_args(Format) if output.lower().endswith(f".{known}"))
        file_format = chosen or next(by_ending, formats[0])
        if file_format == "xlsx" and output == "-" and is_terminal("stdout"):
            raise click.ClickException("a terminal cannot show a workbook; add --output settlement.xlsx")
        scope = Scope(first_day.date(), last_day.date(), **owner)
        if name != "subscriptions":
            write_out(export(current_runtime(), name, scope, file_format, currency, language).content, output)
        else:
            base = build_subscription_base(current_runtime(), scope)
            write_out(render_base(base, checked(BaseFormat, file_format, "format")), output)

    if name == "settlement":
        languages = click.Choice(get_args(LanguageCode))
        click.option("--language", type=languages, default="en", help="Of the workbook. nb is Norwegian.")(
            run
        )
    if name == "journal":
        click.option("--currency", help="Only this currency. A gbat10 file holds one.")(run)


_add_report("settlement", "Gross, reversed, fees and net, and what each gateway owes.", get_args(Format))
_add_report("transactions", "The settlement payment by payment.", get_args(CsvFormat))
_add_report("journal", "Balanced vouchers for the accounting system.", get_args(JournalFormat))
_add_report(
    "subscriptions", "Subscribers, recurring revenue and retries, by month and plan.", get_args(BaseFormat)
)
