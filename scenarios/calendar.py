"""Simulation time is elapsed seconds since a start. A `Calendar` ties it to dates and the wall clock."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from difflib import get_close_matches
from functools import cached_property
from zoneinfo import ZoneInfo, available_timezones

from online.errors import InputError

DEFAULT_START = datetime(2026, 1, 5)
"""A run whose inputs name no date starts on this Monday."""
DAY_S, QUARTER_HOUR_S = 86_400, 900


def time_zone(name: str | None) -> tzinfo | None:
    """The zone with this IANA name."""
    if name is None:
        return None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        names = sorted(available_timezones())
        by_city = [known for known in names if known.lower().endswith(name.lower().replace(" ", "_"))]
        near = by_city or get_close_matches(name, names, n=1) or ["Europe/Berlin"]
        raise InputError(f"time.zone: unknown zone {name!r}; it takes an IANA name such as {near[0]}") from error


@dataclass(frozen=True)
class Calendar:
    """The start of a run, and the time zone in which its times are shown.

    A naive start is local to the zone. An aware start without a zone brings its own. With neither, the
    calendar is naive: its days all have 24 hours, and its times carry no offset.
    """

    start: datetime
    zone: tzinfo | None = None

    def __post_init__(self) -> None:
        if not 1900 <= self.start.year < 2200:
            raise InputError(f"time.start: {self.start.isoformat()} is not between the years 1900 and 2200")
        if zone := self.zone or self.start.tzinfo:
            start = self.start if self.start.tzinfo else self.start.replace(tzinfo=zone)
            object.__setattr__(self, "zone", zone)
            object.__setattr__(self, "start", start.astimezone(UTC).astimezone(zone))

    @cached_property
    def _origin(self) -> datetime:
        # Python does arithmetic within one zone on the wall clock, so it must be done in UTC.
        return self.start.astimezone(UTC) if self.zone else self.start

    def moment(self, seconds: float) -> datetime:
        """The local date and time, `seconds` after the start."""
        moment = self._origin + timedelta(seconds=float(seconds))
        return moment.astimezone(self.zone) if self.zone else moment

    def iso(self, seconds: float) -> str:
        """Format a time as ISO 8601 to the millisecond, with no zero fraction, and with the offset of any zone."""
        moment = self.moment(float(seconds) + 0.0005)  # isoformat truncates.
        return moment.isoformat(timespec="milliseconds" if moment.microsecond >= 1000 else "seconds")

    def seconds(self, moment: datetime) -> float:
        """The time elapsed from the start to `moment`. A naive `moment` is taken as local time."""
        if moment.tzinfo and not self.zone:
            raise InputError(f"{moment.isoformat()} has an offset but the run's times have none; set `time.zone`")
        local = moment if moment.tzinfo else moment.replace(tzinfo=self.zone)
        return (local.replace(tzinfo=None) - self._origin.replace(tzinfo=None)).total_seconds() - (
            local.utcoffset() or timedelta()
        ).total_seconds()

    def time_of_day_s(self, seconds: float) -> float:
        """What the local wall clock shows, in seconds since midnight."""
        moment = self.moment(seconds)
        return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6

    def quarter_hour_s(self, seconds: float) -> tuple[float, float]:
        """When the clock's quarter of an hour at this time begins and ends."""
        offset_s = self.time_of_day_s(0) % QUARTER_HOUR_S
        first_s = (seconds + offset_s + 1e-4) // QUARTER_HOUR_S * QUARTER_HOUR_S - offset_s
        return first_s, first_s + QUARTER_HOUR_S

    def month_s(self, seconds: float) -> tuple[float, float]:
        """When the calendar month at this time begins and ends."""
        moment = self.moment(seconds + 1e-4)
        first = datetime(moment.year, moment.month, 1)
        return self.seconds(first), self.seconds((first + timedelta(days=31)).replace(day=1))

    def days_between(self, from_s: float, until_s: float) -> float:
        """The calendar days that pass. One on which the clocks change counts as one, spread over its own hours."""
        (first, first_share), (last, last_share) = self._day(from_s), self._day(until_s)
        return (last - first).days + last_share - first_share

    def _day(self, seconds: float) -> tuple[datetime, float]:
        """The midnight that began the day at this time, and the share of that day that has passed."""
        midnight = datetime.combine(self.moment(seconds).date(), time())
        first_s, last_s = self.seconds(midnight), self.seconds(midnight + timedelta(days=1))
        return midnight, (seconds - first_s) / (last_s - first_s)
