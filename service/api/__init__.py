"""The routes. Each module here with a `blueprint` is served."""

from service.api import (
    callbacks,
    cases,
    categories,
    events,
    health,
    keywords,
    messages,
    one_click,
    payments,
    payouts,
    periods,
    reports,
    reversals,
    statements,
    subscribers,
    subscriptions,
)

_MODULES = (
    *(callbacks, cases, categories, events, health, keywords, messages, one_click),
    *(payments, payouts, periods, reports, reversals, statements, subscribers, subscriptions),
)
BLUEPRINTS = [module.blueprint for module in _MODULES]
