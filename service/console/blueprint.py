"""The console as one blueprint, which stays out of the OpenAPI document."""

from apiflask import APIBlueprint

from service.console.cookie import keep_visit
from service.console.errors import error_page, unknown_address
from service.console.guard import admit, protect
from service.console.language import remember_language
from service.console.pages import (
    access,
    adjustments,
    bank_files,
    bulk_cases,
    bulk_refunds,
    cases,
    comparison,
    decisions,
    holds,
    live,
    months,
    overview,
    payments,
    payouts,
    plans,
    previews,
    reports,
    revenue,
    reversals,
    search,
    statements,
    subscribers,
    subscriptions,
)

console = APIBlueprint(
    "console", __name__, enable_openapi=False, static_folder="static", static_url_path="/assets"
)
console.before_app_request(unknown_address)
console.before_request(admit)
console.after_request(keep_visit)
console.after_request(remember_language)
console.after_request(protect)
console.register_error_handler(Exception, error_page)
for pages in (
    *(adjustments, bank_files, bulk_cases, bulk_refunds, comparison, holds, live),
    *(access, cases, decisions, months, overview, payments, payouts, plans),
    *(previews, reports, revenue, reversals, search, statements, subscribers, subscriptions),
):
    console.register_blueprint(pages.blueprint)
