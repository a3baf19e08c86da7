"""Who may use each page and form. One that is not listed is for finance with a key for all merchants."""

from flask import current_app, g

from billing.keys.tables import ApiKey, Role
from service.web.access import ANY_FINANCE, FINANCE, SUPPORT, TOTALS, Audience, why_not
from service.web.context import runtime

_STAFF = ANY_FINANCE | SUPPORT
_GIVEN = {
    _STAFF | TOTALS: "access.sign_out",
    ANY_FINANCE | TOTALS: "live.index",
    _STAFF: """
        overview.index search.index
        subscribers.show subscribers.change subscribers.reverse
        payments.show payments.reverse subscriptions.show subscriptions.change
        holds.index holds.create holds.show holds.release
    """,
    ANY_FINANCE: """
        payments.index cases.index cases.show cases.resolve
        bulk_cases.preview bulk_cases.decide bulk_refunds.preview bulk_refunds.run
        reversals.index reversals.decide_selected reversals.download reversals.show reversals.decide
        subscriptions.index subscriptions.runs subscriptions.base
        subscriptions.imports subscriptions.show_import subscriptions.undo
        statements.index statements.upload statements.show statements.preview_undo statements.undo
        previews.show previews.confirm payouts.index payouts.record payouts.answer payouts.show payouts.undo
        subscriptions.amend plans.index plans.create plans.show plans.save plans.set_price plans.withdraw
        payouts.tie adjustments.index adjustments.record adjustments.show adjustments.decide
        reports.index reports.download decisions.index decisions.download decisions.lookups
        comparison.index comparison.download revenue.index revenue.payments revenue.download
    """,
}
WHO_MAY: dict[str, Audience] = {page: who for who, pages in _GIVEN.items() for page in pages.split()}


def why_not_open(page: str) -> str | None:
    """Each of the console's endpoints takes one method, so its name says whether it changes anything."""
    rule = next(current_app.url_map.iter_rules(f"console.{page}"))
    reads = "GET" in (rule.methods or ()) and "POST" not in (rule.methods or ())
    return why_not(WHO_MAY.get(page, FINANCE), g.key, "GET" if reads or page == "access.sign_out" else "POST")


def may(page: str) -> bool:
    return why_not_open(page) is None


def first_page(key: ApiKey | None) -> str:
    return "live.index" if key and key.role == Role.TOTALS else "overview.index"


def account_in(choice: str) -> str:
    """A form's `account` may be followed by a currency."""
    return choice.strip().partition(" ")[0]


def is_own_account(choice: str) -> bool:
    return g.key.merchant is None or account_in(choice) in runtime().settings.accounts_of(g.key.merchant)
