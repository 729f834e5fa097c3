"""Read measured round-trip times, which can drive the simulated network in place of a channel model."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from online.arrays import Floats, Ints
from scenarios.calendar import Calendar
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.strays import YEAR_S, find_strays
from scenarios.reading.inputs.time_column import read_instants
from scenarios.reading.inputs.time_columns import time_columns
from scenarios.reading.inputs.timeline import elapsed_s
from scenarios.reading.inputs.trace import EV, read_evs
from scenarios.reading.tables import Column, InputTable, read_table
from scenarios.reading.tables.text_table import among, iter_cells
from scenarios.reading.tables.time_text import DAY_S

_STEMS = ("round_trip", "rtt", "round_trip_time", "latency", "ping", "ping_avg", "delay")
_COLUMNS = (
    *time_columns("sent_at", "send_time", "measured_at", required=True),
    replace(EV, aliases=(*EV.aliases, "device", "link")),
    Column("round_trip_ms", (*(f"{stem}_ms" for stem in _STEMS), *_STEMS), units=["ms"]),
    Column("lost", ("is_lost", "loss", "dropped", "timeout", "timed_out", "status")),
)
_ANSWERED_WORDS = ("ok", "success", "received", "delivered")
_LOST_WORDS = frozenset({"lost", "loss", "timeout", "timed out", "request timed out", "dropped", "*", "x"})


@dataclass(frozen=True, eq=False)
class Links:
    """One series of measurements for each EV in the recording, and one for the rows that name no EV.

    The recording repeats every `period_s`. A series' first measurement also holds before its time.
    """

    series: Mapping[str, int]
    """Maps an EV to the number of its series. The rows that name no EV have the key ""."""
    instants_s: Floats
    """The distinct times of measurement, in order, in seconds from the start of the run."""
    keys: Ints
    """Each measurement's `series * len(instants_s) + instant`, sorted so that one search serves every EV."""
    measured_ms: Floats
    period_s: float
    notes: tuple[str, ...]

    def round_trip_ms(self, time_s: ArrayLike, ev: ArrayLike) -> Floats:
        """Return the newest measurement at or before each time on each EV's link. Infinity means a loss."""
        evs = np.asarray(ev, dtype=object)
        series = np.fromiter(map(self._series_of, evs.ravel()), np.int64, evs.size).reshape(evs.shape)
        times = np.asarray(time_s, dtype=np.float64)
        laps = np.maximum((times - self.instants_s[0] + 1e-7) // self.period_s, 0)
        instant = np.searchsorted(self.instants_s, times - laps * self.period_s + 2e-7, side="right") - 1
        base = series * len(self.instants_s)
        first, end = np.searchsorted(self.keys, base), np.searchsorted(self.keys, base + len(self.instants_s))
        newest = np.searchsorted(self.keys, base + instant, side="right") - 1
        # Before a series begins on a later lap, its newest measurement is the last of the lap before.
        return self.measured_ms[np.where(newest >= first, newest, np.where(laps > 0, end - 1, first))]

    def _series_of(self, ev: str) -> int:
        """Return the EV's own series, or else that of the rows with no EV, or else one chosen by its id's hash."""
        own = self.series.get(ev, self.series.get(""))
        return zlib.crc32(str(ev).encode()) % len(self.series) if own is None else own


def read_links(path: Path, options: TableOptions, calendar: Calendar, duration_s: float = DAY_S) -> Links:
    """Read a table of `time`, optionally `ev`, and `round_trip_ms` or `lost` or both.

    A recording that does not overlap the run, which lasts about `duration_s`, is moved to its start.
    """
    table = read_table(path, _COLUMNS, options.dialect())
    if "lost" not in table:
        table.require("round_trip_ms")
    table.refuse_misspelt(["ev", "round_trip_ms", "lost"])
    table.require_rows("measurements")
    table, times = read_instants(table)
    time_s = elapsed_s(table, times, calendar)
    table, time_s = _without_strays(table, time_s, duration_s)
    measured_ms = _read_round_trips(table)
    instants_s, instant = np.unique(time_s, return_inverse=True)

    evs = read_evs(table)
    series = {ev: index for index, ev in enumerate(sorted(set(iter_cells(evs))))}
    keys = np.fromiter(map(series.get, iter_cells(evs)), np.int64, len(evs)) * len(instants_s) + instant
    order = np.argsort(keys, kind="stable")

    # The last measurement holds for the median gap between measurements, and then the recording repeats.
    of_series, at = np.divmod(np.unique(keys), len(instants_s))
    gaps_s = np.diff(instants_s[at])[np.diff(of_series) == 0]
    gaps_s = gaps_s if len(gaps_s) else np.diff(instants_s)
    period_s = float(np.ptp(instants_s) + (np.median(gaps_s) if len(gaps_s) else 1.0))
    if instants_s[0] + period_s <= 0 or instants_s[0] >= duration_s:
        table.note(f"recorded from {calendar.iso(instants_s[0])}, so it is moved to the start of the run")
        instants_s = np.round(instants_s - instants_s[0], 6)
    elif instants_s[0] > 0:
        table.note(f"it begins at {calendar.iso(instants_s[0])}; its first measurement holds until then")
    table.note_ignored()
    return Links(series, instants_s, keys[order], measured_ms[order], period_s, tuple(table.notes))


def _without_strays(table: InputTable, time_s: Floats, duration_s: float) -> tuple[InputTable, Floats]:
    """Leave out stray dates. One would stretch the recording, so that one measurement held for the whole run."""
    strays = None if table.dialect.read_as else find_strays(time_s)
    if strays is None or strays.gap_s < YEAR_S / 2 or np.abs(time_s[strays.rows]).min() <= duration_s:
        return table, time_s
    table.note(f"{table.place(int(strays.rows.argmax()))} {strays.describe()}, and is left out")
    return _without_strays(table.select(~strays.rows), time_s[~strays.rows], duration_s)


def _read_round_trips(table: InputTable) -> Floats:
    """Return each round trip in ms, with infinity for a message that was lost."""
    name = "round_trip_ms"
    flagged = table.flags("lost", words=dict.fromkeys(_LOST_WORDS, True) | dict.fromkeys(_ANSWERED_WORDS, False))
    says_lost = among(table.text(name), _LOST_WORDS)
    if name not in table:
        table.note("no round trips are given, so a message that is not lost takes no time")
        return np.where(flagged, np.inf, 0.0)
    measured_ms = table.numbers(name, infinite=True, ignore=flagged | says_lost, unit="ms")
    blank = np.isnan(measured_ms) & ~flagged & ~says_lost
    table.refuse(blank & ~table.blank("lost"), name, "is blank, but the row is not marked as lost")
    # Many loggers write -1 for no answer.
    table.refuse((measured_ms < 0) & (measured_ms != -(table.factor(name) or 1)), name, "is negative")
    if (unanswered := blank | (measured_ms < 0)).any():
        table.note(f"{unanswered.sum()} round trip(s) that are blank or -1 are read as lost")
    if table.factor(name) is None:
        advice = table.dialect.advice("units", {name: "s"})
        table.note(f"{table.headers[name]!r} is read as milliseconds; for seconds, set {advice}")
    return np.where(flagged | says_lost | unanswered, np.inf, measured_ms)
