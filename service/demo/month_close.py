"""Finance closes the first whole month, from the sandbox's statements and its bank file."""

from datetime import date

import click

from billing.ledger.days import ONE_DAY, Month
from billing.money import format_amount
from reports.checklist import Checklist, checklist_text
from sandbox.bank import PAYERS, bank_statement
from sandbox.statements import statement_csv
from service.demo.stage import Client, Stage


def close_first_month(stage: Stage, finance: Client, first_day: date) -> Month:
    months = Month.of(first_day).until(stage.runtime.local_day())[: 1 if first_day.day == 1 else 2]
    for month in months:
        _import_statements(stage, finance, month)
    last = months[-1]
    bank_file = bank_statement(stage.sandbox.world, first_day, Month.of(last.last_day + ONE_DAY).last_day)
    found = finance.call("POST", "/v1/payouts/import", files={"file": ("bank.xml", bank_file)})
    before = Checklist.model_validate(finance.get(f"/v1/periods/{last}/checklist"))
    click.echo(
        f"\nClosing {last}. The bank file has {found['new']} payouts, and "
        f"{found['other_payers'] + found['debits']} entries of others. At first: {before.verdict()}."
    )
    for tie in finance.get("/v1/payouts/ties")["data"]:
        if tie["status"] != "agrees":
            account = {"gateway": tie["gateway"], "currency": tie["currency"]}
            day, note = tie["statements"][0]["last_day"], "The gateway's fee for a payout"
            finance.post(
                "/v1/adjustments",
                kind="fee_difference",
                amount=-tie["difference"],
                day=day,
                note=note,
                **account,
            )
            click.echo(f"Fee difference for {tie['gateway']} on {day}: {format_amount(-tie['difference'])}")
    finance.post(f"/v1/periods/{last}/close", note="Matched with the statements and the bank")
    click.echo(checklist_text(Checklist.model_validate(finance.get(f"/v1/periods/{last}/checklist"))))
    return last


def _import_statements(stage: Stage, finance: Client, month: Month) -> None:
    for name, account in stage.runtime.settings.gateways.items():
        if account.kind in PAYERS:
            content = statement_csv(stage.sandbox.world, account.kind, month.first_day, month.last_day)
            options = {"gateway": name, "complete": str(month)}
            finance.call(
                "POST", "/v1/statements", files={"file": (f"{name}-{month}.csv", content)}, data=options
            )
