"""A merchant with an old system moves in. It has a database and a sandbox of its own, which do not stay."""

import io
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime, time

import click

from billing.clock import ManualClock
from billing.keys.tables import Role
from billing.ledger.days import ONE_DAY, Month
from billing.money import format_amount
from billing.settings.service import Settings
from billing.subscriptions.imports.batches import ImportOptions
from billing.subscriptions.imports.members import Importer
from billing.tabular.columns import Hints
from sandbox.statements import statement_csv
from service.demo.clock import live_days
from service.demo.stage import staged

_MEMBERS = 20


def show_move_in(configure: Callable[[str, str], Settings]) -> None:
    cut_over = Month.of(datetime.now(UTC).date()).first_day
    observed = Month.of(cut_over - ONE_DAY)

    def observing(url: str, sandbox_url: str) -> Settings:
        settings = configure(url, sandbox_url)
        account = settings.gateways["strex"].model_copy(update={"observe_until": cut_over})
        return settings.model_copy(update={"gateways": {"strex": account}})

    with staged(observing, ManualClock(datetime.combine(observed.first_day, time(4), UTC))) as stage:
        old, world = stage.sandbox.old_system, stage.sandbox.world
        finance = stage.client(Role.FINANCE)
        old.start(members=_MEMBERS, off_from=cut_over)
        options = ImportOptions("acme", None, None, "members.csv", "Demo finance")
        Importer(stage.runtime, io.BytesIO(old.member_csv()), Hints(), options).run()
        live_days(stage, 10)
        old.charge(next(iter(old.members)))  # its one mistake
        live_days(stage, (cut_over - stage.runtime.local_day()).days - 1)

        file = statement_csv(world, "target365", observed.first_day, observed.last_day)
        form = {"gateway": "strex", "adopt": "true"}
        statement = finance.call("POST", "/v1/statements", files={"file": ("old.csv", file)}, data=form)
        compared = Counter(row["outcome"] for row in finance.get("/v1/reports/comparison")["rows"])
        calls = sum(request.method != "GET" for request in world.requests)
        live_days(stage, 28)
        paid = Counter(one.msisdn for one in world.books if stage.runtime.local_day(one.at) >= cut_over)
        click.echo(
            f"Moving in: an old system bills {_MEMBERS} members in {observed}, and the service only reads.\n"
            f"  Adopted from its statement: {statement['adopted']} charges, "
            f"{format_amount(statement['adopted_amounts']['NOK'], 'NOK')}\n"
            f"  Compared: {', '.join(f'{count} {outcome}' for outcome, count in compared.most_common())}; "
            f"{len(finance.all('/v1/reversals', status='proposed'))} proposed for reversal\n"
            f"  Calls that changed anything at the vendor: {calls}\n"
            f"  From {cut_over}: {paid.total()} charges, on {len(paid)} phones"
        )
