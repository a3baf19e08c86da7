"""Days, from ISO, Nordic, English and Excel's own dates."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from billing.sentences import say
from billing.tabular.columns import Ambiguous, Cell, DateOrder
from billing.tabular.errors import BadCell

_YEARS = range(1990, 2200)
_EXCEL_EPOCH = date(1899, 12, 30)
_MONTHS = (
    "january januar tammikuuta",
    "february februar helmikuuta",
    "march mars maaliskuuta",
    "april huhtikuuta",
    "may mai toukokuuta",
    "june juni kesäkuuta",
    "july juli heinäkuuta",
    "august elokuuta",
    "september syyskuuta",
    "october oktober lokakuuta",
    "november marraskuuta",
    "december desember joulukuuta",
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES_OF_HEADINGS: dict[str, tzinfo] = {
    **dict.fromkeys(("utc", "gmt", "zulu"), UTC),
    **dict.fromkeys(("cet", "cest"), ZoneInfo("Europe/Oslo")),
    **dict.fromkeys(("eet", "eest"), ZoneInfo("Europe/Helsinki")),
}
_TIME = re.compile(
    r"(?:,? (?:klo? |kl\. ?|at )?|(?<=[0-9])t)(?P<hour>[01]?[0-9]|2[0-3])[:.](?P<minute>[0-5][0-9])"
    r"(?:[:.][0-6][0-9](?:[.,][0-9]+)?)? ?(?P<half>[ap]m)?"
    rf" ?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>[01]?[0-9]):?(?P<minutes>[0-5][0-9])?)?$"
)
_YEAR_FIRST = re.compile(r"([0-9]{4})(?:[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})|([0-9]{2})([0-9]{2}))")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})")
_WEEKDAY = r"(?:[a-zæøåä]+[.,]? )?"
_NAMED = (
    re.compile(
        _WEEKDAY + r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th|\.)?[ -]?(?P<month>[a-zä]{3,})[.,]?[ -]?"
        r"(?P<year>[0-9]{4}|[0-9]{2})"
    ),
    re.compile(
        _WEEKDAY + r"(?P<month>[a-zä]{3,})\.? (?P<day>[0-9]{1,2})(?:st|nd|rd|th)?,? (?P<year>[0-9]{4})"
    ),
)
_SERIAL = re.compile(r"([0-9]{5})(?:[.,][0-9]+)?")
_NOT_A_DAY = "is not a date; write it as YYYY-MM-DD"


def zone_named(word: str) -> tzinfo | None:
    """For a heading, where CET and EET stand for the whole year's time."""
    return _ZONES_OF_HEADINGS.get(word)


class DayParser:
    """A time in a named zone, its own or `written_in`, gives the day in `zone`. Any other is as written."""

    def __init__(self, zone: tzinfo, written_in: tzinfo | None = None, with_time: bool = False) -> None:
        self._zone, self._written_in, self._with_time = zone, written_in, with_time
        self.conventions: set[str] = set()
        """The orders of day and month that the column has shown."""

    def __call__(self, cell: Cell) -> date | Ambiguous:
        text = str(cell)
        if text[4:5] == text[7:8] == "-":
            # A million different moments take this short way.
            try:
                return self._local(datetime.fromisoformat(text), has_time=len(text) > 10)
            except (ValueError, OverflowError):
                pass
        text = " ".join(text[:100].lower().split())
        clock = _TIME.search(text)
        days = _readings(text[: clock.start()] if clock else text)
        if self._with_time or (clock and (clock["zone"] or clock["sign"] or self._written_in)):
            at = _time_of(clock) if clock else time()
            days = {order: self._local(datetime.combine(day, at), bool(clock)) for order, day in days.items()}
        if len(set(days.values())) > 1:
            problem = "may have the day or the month first; write it as YYYY-MM-DD, or give the date order"
            return Ambiguous(str(cell), days, problem)
        if len(days) == 1:
            self.conventions.update(filter(None, days))
        return next(iter(days.values()))

    def _local(self, moment: datetime, has_time: bool) -> date:
        if self._written_in and has_time and not moment.tzinfo:
            moment = moment.replace(tzinfo=self._written_in)
        if moment.tzinfo:
            moment = moment.astimezone(self._zone)
        day = _checked(moment.date())
        return moment.replace(tzinfo=self._zone) if self._with_time else day


def _time_of(clock: re.Match[str]) -> time:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    offset = timedelta(hours=_ZONE_HOURS.get(clock["zone"], 0))
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
    zone = timezone(-offset if clock["sign"] == "-" else offset) if clock["zone"] or clock["sign"] else None
    return time(hour, int(clock["minute"]), tzinfo=zone)


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, date]:
    """The days that it can mean, by `DateOrder`. The key is empty where the spelling has only one order."""
    spelled: dict[str, tuple[str, str | int, str]] = {}
    if found := _SERIAL.fullmatch(text):
        return {"": _checked(_EXCEL_EPOCH + timedelta(days=int(found[1])))}
    if found := _YEAR_FIRST.fullmatch(text):
        spelled[""] = found[1], found[2] or found[4], found[3] or found[5]
    elif found := _YEAR_LAST.fullmatch(text):
        first, separator, second, year = found.groups()
        if separator == ".":
            spelled[""] = year, second, first
        elif separator == "/" or len(year) == 4:  # 26-01-02 may start with its year
            spelled = {
                DateOrder.DAY_FIRST: (year, second, first),
                DateOrder.MONTH_FIRST: (year, first, second),
            }
    elif found := _NAMED[0].fullmatch(text) or _NAMED[1].fullmatch(text):
        for number, names in enumerate(_MONTHS, 1):
            if any(name.startswith(found["month"]) for name in names.split()):
                # The first that fits: "mar" is March, not the Finnish November.
                spelled.setdefault("", (found["year"], number, found["day"]))
    days = {}
    for order, (year, month, day) in spelled.items():
        with suppress(ValueError):
            days[order] = _checked(date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day)))
    if not days:
        raise BadCell(_NOT_A_DAY)
    return days


@lru_cache(maxsize=4096)
def _checked(day: date) -> date:
    """The cache lets the rows of one day share one object."""
    if day.year not in _YEARS:
        raise BadCell(
            say(
                "is not a date in the years {first} to {last}; write it as YYYY-MM-DD",
                first=_YEARS[0],
                last=_YEARS[-1],
            )
        )
    return day
