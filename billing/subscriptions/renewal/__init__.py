"""How a subscription renews: a run queues what is due, and each outcome moves its subscription on."""
