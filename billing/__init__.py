"""Takes money: payments, subscriptions, messages, the gateways and the ledger."""
