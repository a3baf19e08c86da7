from billing.sections import Section


class NoticeSettings(Section):
    """`[merchants.NAME.notices]`."""
