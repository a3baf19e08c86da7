"""Money that the gateways have paid into the bank."""
