"""Find the time zone that a header, a cell or the `zone` key names."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

STANDARD = "standard"
"""As `zone`, this means the run's own zone without daylight saving."""

# Abbreviations that name several zones, such as CST, IST and BST, are left out.
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9},
    **{"cdt": -5, "aest": 10, "aedt": 11},
}
# Above a whole column these mean the local clock, summer and winter. Nord Pool writes `CET` in this sense.
_PREVAILING = {
    **{"wet": "Europe/Lisbon", "cet": "Europe/Brussels", "eet": "Europe/Athens", "ept": "America/New_York"},
    **{"cpt": "America/Chicago", "mpt": "America/Denver", "ppt": "America/Los_Angeles"},
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
_WORDS = {"est", "west", "wet"}  # In a header these are zones only in capitals, and not at its start.
_ABBREVIATIONS = "|".join(sorted({*ZONE_HOURS, *_PREVAILING} - {"z", *_WORDS}))
_IN_HEADER = re.compile(
    r"(?:(?<![^\W_])|(?<=[a-z])(?=[A-Z]))"
    rf"(?P<zone>[A-Z][a-z]+/[A-Z][\w/]+|(?i:(?:utc|gmt) ?[+-][\d:]+|{_ABBREVIATIONS})|(?!^)(?:W?EST|WET))"
    r"(?i:/[wce]est)?(?![^\W_])"
)


def zone_named(text: str) -> tzinfo | None:
    """Return the zone of an offset such as `+10:00`, an abbreviation or an IANA name. None if it is not one."""
    if offset := _OFFSET.fullmatch(text):
        return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    if text.lower() in ZONE_HOURS.keys() - _PREVAILING.keys():
        hours = ZONE_HOURS[text.lower()]
        return timezone(timedelta(hours=hours), text.upper()) if hours else UTC
    try:
        return ZoneInfo(_PREVAILING.get(text.lower(), text))
    except (KeyError, ValueError, OSError):
        return None


def split_zone(header: str) -> tuple[str, tzinfo | None]:
    """Return a header such as `MTU (CET/CEST)` without its zone, and that zone."""
    if (found := _IN_HEADER.search(header[:200])) and (zone := zone_named(found["zone"])):
        return header[: found.start()] + header[found.end() :], zone
    return header, zone_named("utc") if header.lower().endswith(("utc", "gmt")) else None
