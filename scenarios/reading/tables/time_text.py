"""Parse the text of one date or time of day. Nothing that the text leaves out is taken from today's date."""

import math
import re
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from scenarios.reading.tables.zones import ZONE_HOURS

DAY_S = 86400.0

EPOCH = datetime(1970, 1, 1)
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?(?:Z|[+-]\d\d(?::?[0-5]\d)?)?")
_ZONE = r"\s*(?P<zone>[a-z]{1,4})?\s*(?:(?P<sign>[+-])(?P<zone_h>\d\d?)(?::?(?P<zone_m>[0-5]\d))?)?"
_CLOCK = re.compile(
    r"(?:^|(?<=[\s,t_]))(?P<h>\d{1,3})"
    r"(?:(?:[:h]|\.(?=\d\d(?:\.\d\d)?(?:$|\s*[ap]\.?\s?m)))(?P<m>[0-5]\d)"
    r"(?:[:.](?P<s>(?:[0-5]\d|60)(?:[.,]\d+)?))?|(?=\s*[ap]\.?\s?m))"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr\b|h\b)?" + _ZONE + r"\s*(?P<year>\d{4})?$"
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})\s?([-/. \u5e74])\s?(\d\d?)\s?[-/. \u6708]\s?(\d{1,4})[.\u65e5]?")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_UNREADABLE = "is not a date or time in a known form; set `time_format`, e.g. to '%d.%m.%Y %H:%M'"


class TimeTextError(ValueError):
    """A cell is not a readable time. The message is a predicate, such as "has an hour beyond 24:00"."""


class ParsedTime(NamedTuple):
    seconds: float
    """The wall-clock time, counted from 1970 if `dated`, and otherwise from midnight."""
    offset_s: float
    """How far the wall clock is ahead of UTC, or NaN if the text does not say."""
    dated: bool


def from_datetime(moment: datetime) -> ParsedTime:
    """Split a `datetime` into its wall-clock time and its offset from UTC."""
    offset = moment.utcoffset()
    if offset is None:
        return ParsedTime((moment - EPOCH).total_seconds(), math.nan, True)
    return ParsedTime((moment.replace(tzinfo=None) - EPOCH).total_seconds(), offset.total_seconds(), True)


def read_time_text(text: str, day_first: bool) -> ParsedTime:
    """Parse a date, a time of day, or both. `day_first` applies only to dates that end with the year."""
    if _ISO.fullmatch(text):
        try:
            return from_datetime(datetime.fromisoformat(text))
        except ValueError:
            pass  # It may be 24:00 or a leap second, which the code below accepts.
    if len(text) > 80:
        raise TimeTextError(_UNREADABLE)
    text = " ".join(text.lower().lstrip("'").replace("\u2212", "-").split())
    text = re.sub(r"^(\d{8}):(\d\d)(\d\d)$", r"\1 \2:\3", text)  # PVGIS writes 20260105:0810.
    clock = None if _NUMERIC_DATE.fullmatch(text) else _CLOCK.search(text)
    if clock is None:
        return ParsedTime(_midnight_s(text, day_first), math.nan, True)
    hour, minute, second = int(clock["h"]), int(clock["m"] or 0), float((clock["s"] or "0").replace(",", "."))
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise TimeTextError("has an hour that does not go with AM or PM")
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = 3600 * hour + 60 * minute + second
    day = text[: clock.start()].removesuffix(" at ").removesuffix(" - ").rstrip(" ,_")
    if clock["year"]:
        day = f"{day} {clock['year']}"
    if not day:
        return ParsedTime(seconds, _offset_s(clock), False)
    if seconds > DAY_S:
        raise TimeTextError("has an hour beyond 24:00")
    return ParsedTime(_midnight_s(day, day_first) + seconds, _offset_s(clock), True)


def _offset_s(clock: re.Match[str]) -> float:
    zone, sign = clock["zone"], clock["sign"]
    if sign and zone in (None, "utc", "gmt") and int(clock["zone_h"]) <= 14:
        return int(sign + "1") * (3600.0 * int(clock["zone_h"]) + 60 * int(clock["zone_m"] or 0))
    if sign or (zone and zone not in ZONE_HOURS):
        raise TimeTextError("has an unclear time zone; write it as +01:00, or drop it and set `time.zone`")
    return 3600.0 * ZONE_HOURS[zone] if zone else math.nan


@lru_cache(maxsize=4096)
def _midnight_s(text: str, day_first: bool) -> float:
    """Return the seconds from 1970 to the midnight at which this date begins."""
    text = _WEEKDAY.sub("", re.sub(r"(?<=\d)t$", "", text))
    if numeric := _NUMERIC_DATE.fullmatch(text):
        first, separator, middle, last = numeric.groups()
        if len(first) == 4:
            year, month, day = first, middle, last
        elif len(last) == 2 and separator == "-":
            raise TimeTextError("could begin or end with the year; set `time_format`, e.g. to '%y-%m-%d %H:%M'")
        else:
            year, month, day = (last, middle, first) if day_first else (last, first, middle)
    elif re.fullmatch(r"\d{8}", text):
        year, month, day = text[:4], text[4:6], text[6:]
    else:
        year, month, day = _split_named_month(text)
    if len(year) not in (2, 4):
        raise TimeTextError(_UNREADABLE)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return (date(century + int(year), int(month), int(day)) - EPOCH.date()).days * DAY_S
    except (ValueError, OverflowError) as error:
        raise TimeTextError("is no date, or has day and month in another order than the other rows") from error


def _split_named_month(text: str) -> tuple[str, str, str]:
    """Return the year, month and day of `5 Jan 2026`, `January 5th, 2026`, `05-Jan-26` or `2026-Jan-05`."""
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) == 1 and len(words[0]) >= 3 and len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        for month, name in enumerate(MONTHS, start=1):
            if name.startswith(words[0]):
                return year, str(month), day
    raise TimeTextError(_UNREADABLE)
