"""What every route shares: keys, input limits, errors, lists and the OpenAPI document."""
