from billing.sections import Section


class JournalSettings(Section):
    """`[journal]`."""


class ExportSettings(Section):
    """`[exports]`."""
