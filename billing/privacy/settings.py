from billing.sections import Section


class RetentionSettings(Section):
    """`[retention]`."""
