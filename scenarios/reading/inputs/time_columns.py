"""The columns in which a file may say when each row is, and the headers under which they are recognised."""

from dataclasses import replace

from scenarios.reading.tables import Column

_DATES = ("day", "request_date", "pickup_date", "start_date", "datum", "fecha", "\u5e74\u6708\u65e5")
MARKET_DATE = Column(
    "delivery_date",
    ("settlement_date", "trading_date", "operating_day", "oper_day", "opr_dt", "\u53d7\u6e21\u65e5"),
)
"""These date a market's series. In a trace, a delivery or a settlement is not the request."""
DATE = Column("date", (*_DATES, MARKET_DATE.name, *MARKET_DATE.aliases))
HOURS_ENDING = ("hour_ending", "he", "hr_end", "hour_end")
HOUR = Column(
    "hour",
    ("hours", "hr", "hour_of_day", "hour_beginning", *HOURS_ENDING, "delivery_hour", "opr_hr", "stunde", "hora"),
)
PERIOD = Column(
    "period",
    (
        "settlement_period",
        "trading_period",
        "delivery_interval",
        "interval",
        "slot",
        "time_slot",
        "\u6642\u523b\u30b3\u30fc\u30c9",
    ),
)
LAST_RESORT = Column("key", ("interval_end", "interval_ending", "period_end", "period_ending"))
"""These give a series its time only if no header names a start. `key` holds the keys of a JSON object."""
MINUTE, SECOND = Column("minute", ("minutes",)), Column("second", ("seconds",))
_PARTS = (
    Column("year"),
    Column("month"),
    HOUR,
    PERIOD,
    MINUTE,
    SECOND,
    Column("time_zone", ("tz",)),
    Column("repeated_hour", ("repeated_hour_flag", "dst_flag")),
)
"""A time may be split over these, or be completed by them."""

_USUAL = ("timestamp", "datetime", "ts", "t", "epoch", "unix_time", "unix_timestamp", "time_of_day")
_COUNTED = ("time_s", "t_s", "timestamp_s", "elapsed_s", "offset_s")
_STAND_INS = ("local_time", "utc_time", "date", "hour", "minute", "second", "period")


def time_columns(*aliases: str, required: bool, series: bool = False) -> tuple[Column, ...]:
    """Define the `time` column, under the usual headers and then `aliases`, and those that complete it."""
    names = (*_USUAL, *aliases, "start_time", "zeit", "uhrzeit")

    def tagged(name: str, before: str, *after: str) -> Column:
        stems = ("time", *names)
        return Column(
            name, [*(f"{s}_{tag}" for s in stems for tag in after), *(f"{before}_{s}" for s in stems)], units=["s"]
        )

    clocks = tagged("local_time", "local", "local", "ept"), tagged("utc_time", "utc", "utc", "gmt")

    def auxiliary(column: Column) -> Column:
        spare_beside = ("time", *_STAND_INS[:-1]) if column is PERIOD else ("time",)
        return replace(column, auxiliary=True, spare_beside=spare_beside)

    return (
        Column("time", (*names, *_COUNTED), required, units=["s"], stand_ins=_STAND_INS),
        DATE if series else replace(DATE, aliases=_DATES),
        *map(auxiliary, (*clocks, *_PARTS)),
    )
