"""What a spreadsheet shows in place of a value, such as #N/A after a lookup that found nothing."""

_NAMES = (
    "DIV/0! N/A NAME? NULL! NUM! REF! VALUE! SPILL! CALC!",
    "I/T NAVN? VERDI!",
    "JAKO/0! PUUTTUU! NIMI? TYHJÄ! LUKU! VIITTAUS! ARVO!",
)
FORMULA_ERRORS = frozenset(f"#{name}" for names in _NAMES for name in names.split())
