"""Reports as plain text, for a terminal."""

from collections.abc import Iterable, Sequence

from billing.money import format_amount
from reconciler.periods.closing import PeriodReview
from reports.roll_forward import SIGNS, balances
from reports.settlement import GROUPING, Figures, Settlement

_FIGURE_HEADINGS = ["billed", "gross", "reversed", "fees", "net"]


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]], figures: int = 0) -> str:
    """The last `figures` columns align to the right."""
    lines = [list(header), *([printable(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    aligners = [str.ljust] * (len(header) - figures) + [str.rjust] * figures
    cells = (zip(aligners, line, widths, strict=True) for line in lines)
    return "".join(
        "  ".join(align(text, width) for align, text, width in line).rstrip() + "\n" for line in cells
    )


def printable(value: object) -> str:
    """A user's text cannot move the cursor, change colours or pass for a line of ours."""
    text = "-" if value is None else str(value)
    return "".join(character if character.isprintable() else " " for character in text)


def _figures(row: Figures) -> list[object]:
    return [row.billed_count, *map(format_amount, (row.gross, row.reversed, row.fees, row.net))]


def totals_table(settlement: Settlement) -> str:
    rows = [[total.currency, *_figures(total)] for total in settlement.totals]
    text = text_table(["total", *_FIGURE_HEADINGS], rows, figures=5) if rows else "Nothing is booked.\n"
    for item in settlement.unsettled:
        text += (
            f"Not in the totals: {item.count} {item.status}, {format_amount(item.amount, item.currency)}\n"
        )
    return text


def settlement_table(settlement: Settlement) -> str:
    title = f"Settlement {settlement.first_day} to {settlement.last_day} ({settlement.timezone})\n\n"
    rows = [[*(getattr(row, name) for name in GROUPING), *_figures(row)] for row in settlement.rows]
    detail = text_table([*GROUPING, *_FIGURE_HEADINGS], rows, figures=5) + "\n" if rows else ""
    return (
        title
        + detail
        + totals_table(settlement)
        + _vat(settlement)
        + _roll_forward(settlement)
        + _late(settlement)
    )


def _vat(settlement: Settlement) -> str:
    lines = settlement.vat_summary
    rows = [
        [
            *(line.name, line.currency, line.code, line.percent),
            *(
                None if figure is None else format_amount(figure)
                for figure in (line.amount, line.without_vat, line.vat)
            ),
        ]
        for line in lines
    ]
    table = text_table(
        ["class", "currency", "code", "percent", "amount", "without VAT", "VAT"], rows, figures=4
    )
    return f"\nVAT by code\n\n{table}" if any(line.code for line in lines) else ""


def _roll_forward(settlement: Settlement) -> str:
    names = balances(settlement.roll_forward)
    rows = [
        [row.merchant, row.gateway, row.currency, *(format_amount(getattr(row, name)) for name in names)]
        for row in settlement.roll_forward
    ]
    signed = [f"{SIGNS[name]} {name.replace('_', ' ')}".strip() for name in names]
    table = text_table(["merchant", "gateway", "currency", *signed], rows, figures=len(signed))
    return f"\nOwed by the gateways\n\n{table}" if rows else ""


def _late(settlement: Settlement) -> str:
    rows = [
        [
            *(row.day, row.late_for, row.gateway, row.kind, row.payment_id or row.reference),
            format_amount(row.amount, row.currency),
        ]
        for row in settlement.late
    ]
    table = text_table(["day", "late for", "gateway", "kind", "payment or payout", "amount"], rows, figures=1)
    if unlisted := settlement.late_count - len(rows):
        table += f"and {unlisted} more; the workbook lists them all\n"
    return f"\nBooked late, and included above\n\n{table}" if rows else ""


def open_items_text(review: PeriodReview) -> str:
    tallies = [
        *((f"payments {tally.status}", tally) for tally in review.unsettled),
        *((f"earlier payments {tally.status}", tally) for tally in review.unsettled_earlier),
        *(("reversals waiting", tally) for tally in review.waiting_reversals),
    ]
    rows = [[name, tally.count, format_amount(tally.amount, tally.currency)] for name, tally in tallies]
    if review.open_cases:
        rows.append(["open cases", review.open_cases, ""])
    if not rows:
        return f"Nothing is still open in {review.month}.\n"
    return text_table([f"still open in {review.month}", "count", "amount"], rows, figures=2)
