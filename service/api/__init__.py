"""The routes, as one list."""

from service.api import (
    adjustments,
    callbacks,
    cases,
    categories,
    events,
    failure_codes,
    health,
    history,
    holds,
    keywords,
    messages,
    one_click,
    oversight,
    payments,
    payouts,
    periods,
    plans,
    reports,
    reversals,
    statements,
    subscribers,
    subscriptions,
)

_MODULES = (
    *(adjustments, failure_codes, holds),
    *(callbacks, cases, categories, events, health, history, keywords, messages, one_click, oversight),
    *(payments, payouts, periods, plans, reports, reversals, statements, subscribers, subscriptions),
)
BLUEPRINTS = [module.blueprint for module in _MODULES]
