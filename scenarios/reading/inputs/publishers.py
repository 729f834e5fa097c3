"""What well-known exports do not say about their own times. Each is recognised by its headers."""

from dataclasses import replace
from typing import Any, NamedTuple

from scenarios.reading.tables import InputTable, read_table
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.dialect import setting
from scenarios.reading.tables.zones import STANDARD


class Publisher(NamedTuple):
    name: str
    headers: tuple[str, ...]
    """A file is taken for this publisher's if it has all of these."""
    settings: dict[str, Any]


_ERCOT = {"time_format": "month-first", "zone": "America/Chicago", "time_label": "end"}
_EASTERN = {"time_format": "month-first", "zone": "America/New_York"}
_IESO = {"zone": "-05:00", "time_label": "end"}
_PUBLISHERS = (
    Publisher("ERCOT", ("DeliveryHour", "DeliveryInterval", "SettlementPointPrice"), _ERCOT | {"period_min": 15}),
    Publisher("ERCOT", ("HourEnding", "SettlementPointPrice"), _ERCOT),
    Publisher("ERCOT", ("HourEnding", "DSTFlag"), _ERCOT),
    Publisher("ERCOT", ("Hour Ending", "ERCOT"), _ERCOT),
    Publisher("PJM", ("datetime_beginning_ept",), _EASTERN),
    Publisher("NYISO", ("Time Stamp", "PTID"), _EASTERN),
    Publisher("IESO", ("Date", "Hour", "Ontario Demand"), _IESO),
    Publisher("IESO", ("Date", "Hour", "HOEP"), _IESO),
    Publisher("AEMO", ("SETTLEMENTDATE", "RRP"), {"zone": "+10:00", "time_label": "end"}),
    Publisher(
        "Elexon or NESO", ("Settlement Date", "Settlement Period"), {"zone": "Europe/London", "period_min": 30}
    ),
    Publisher("JEPX", ("\u6642\u523b\u30b3\u30fc\u30c9",), {"zone": "Asia/Tokyo", "period_min": 30}),
    Publisher("ENTSO-E", ("MTU (CET/CEST)",), {"time_format": "day-first"}),
    Publisher("ENTSO-E", ("MTU (UTC)",), {"time_format": "day-first"}),
    Publisher("PVGIS", ("time", "H_sun"), {"zone": "UTC"}),
    Publisher("PVWatts", ("Hour", "AC System Output (W)"), {"zone": STANDARD}),
)


def with_conventions(table: InputTable) -> InputTable:
    """Fill in the settings that the file's publisher implies and the user has not given, and note them."""
    keys = {header_key(header) for header in (*table.headers.values(), *table.others)}
    # A plain `time` that the publisher does not write was added by the user, on the user's own clock.
    plain = {header_key(table.headers["time"])} & {"time", "timestamp", "datetime"}
    for name, headers, settings in _PUBLISHERS:
        theirs = set(map(header_key, headers))
        if theirs <= keys and plain <= theirs and not table.dialect.read_as:
            if "period_min" in settings and "hour" not in table:
                table = _by_period(table)
            if implied := {key: value for key, value in settings.items() if getattr(table.dialect, key) is None}:
                shown = ", ".join(setting(key, value) for key, value in implied.items())
                table.note(f"it has the columns of {name}, so it is read with {shown}")
            return replace(table, dialect=replace(table.dialect, **implied))
    return table


def _by_period(table: InputTable) -> InputTable:
    """Read the settlement date and period in place of other times, which may be the periods' ends, or in UTC."""
    if "date" not in table or "period" not in table or "time" in table.wanted.named:
        return table
    date = next(
        (header for header in table.others if header_key(header) == "settlementdate"), table.headers["date"]
    )
    columns = {"date": date, **table.dialect.columns, "time": table.headers["period"]}
    return read_table(table.path, list(table.wanted.columns.values()), replace(table.dialect, columns=columns))
