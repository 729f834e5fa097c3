"""Where drivers' time goes: the parts of the wait, by hour, by station, and with their percentiles."""

from collections.abc import Mapping, Sequence

import numpy as np

from online.arrays import Floats, Ints
from sim.report.figure import BLUE, GREEN, INK, ORANGE, PINK, Axis, Figure, Layer, Values, named_rows
from sim.report.formatting import UNKNOWN, number, percent
from sim.report.page import PageCell, PageTable
from sim.report.run_history import RunHistory

COLORS = {"Answer": ORANGE, "Drive": BLUE, "Queue": PINK, "Swap": GREEN, "Queue and swap": GREEN}
MEANINGS = (
    "The answer lasts from the request to its last commit, and the drive from there to the station. "
    "The EV then queues for a bay, and swaps."
)
_MAX_STATIONS = 20
_QUARTER_S = 900
_EMPTY = "Nobody was served"


class WaitGroups:
    """The waits of the served requests, summed up for each group. A group with nobody in it has NaN."""

    def __init__(self, history: RunHistory, group: Ints, groups: int) -> None:
        """`group` gives the group of each served request, in order."""
        served = np.isfinite(history.wait_min)
        self.served = np.bincount(group, minlength=groups)
        sizes = np.where(self.served, self.served, np.nan)
        self.part_min: dict[str, Floats] = {
            name: np.bincount(group, part[served], groups) / sizes for name, part in history.part_min.items()
        }
        wait_min = history.wait_min[served]
        self.mean_min = np.bincount(group, wait_min, groups) / sizes
        self.p95_min = np.array(
            [np.percentile(wait_min[group == n], 95) if self.served[n] else np.nan for n in range(groups)]
        )

    def tip(self, n: int, name: str) -> str:
        parts = [f"{part} {short_time(means[n])}" for part, means in self.part_min.items()]
        whole = f"Mean {short_time(self.mean_min[n])}, 95% within {short_time(self.p95_min[n])}"
        return "\n".join([f"{name}: {self.served[n]:,} served", whole, *parts])


def short_time(minutes: float) -> str:
    """Format a time in minutes, or in seconds if it is under one."""
    if not np.isfinite(minutes):
        return UNKNOWN
    return number(60 * minutes, 1, "s") if abs(minutes) < 1 else number(minutes, 1, "min")


def by_hour(history: RunHistory) -> Figure:
    """Stack the mean of each part for each hour of the day in which requests were made."""
    groups = WaitGroups(history, _local_hours(history), 24)
    hours = np.flatnonzero(groups.served)
    layers, below = [], np.zeros(len(hours))
    for name, means in groups.part_min.items():
        layers.append(Layer("boxes", name, COLORS[name], hours + 0.08, below, hours + 0.92, below + means[hours]))
        below = below + means[hours]
    tips = [groups.tip(hour, f"{hour:02}:00 to {hour + 1:02}:00") for hour in hours.tolist()]
    layers.append(_p95_points(hours + 0.5, groups.p95_min[hours], tips))
    x = Axis("Time of day", 0, 24, ticks=[(hour, f"{hour:02}:00") for hour in range(0, 25, 3)])
    caption = "The mean of each part, by the hour of the request, over all days of the run."
    return Figure("wait-by-hour", "Wait by hour", x, Axis("Wait (min)", 0), layers, caption, empty=_EMPTY)


def by_station(history: RunHistory) -> Figure:
    """Stack the mean of each part for each station. Of many stations, those with the longest waits are shown."""
    groups = WaitGroups(history, history.served_at[np.isfinite(history.wait_min)], len(history.names))
    shown, caption = np.flatnonzero(groups.served), "The mean of each part, by the station that made the swap."
    if len(shown) > _MAX_STATIONS:
        caption += f" These are the {_MAX_STATIONS} of {len(shown):,} with the longest mean wait."
        shown = shown[np.argsort(-groups.mean_min[shown], kind="stable")[:_MAX_STATIONS]]
    names = [history.names[j] for j in shown]
    tips = [groups.tip(j, name) for j, name in zip(shown.tolist(), names, strict=True)]
    parts = {name: means[shown] for name, means in groups.part_min.items()}
    layers, height = stacked_rows(parts, groups.p95_min[shown], tips), max(20 * len(shown) + 60, 240)
    x, y = Axis("Wait (min)", 0), named_rows(names)
    return Figure("wait-by-station", "Wait by station", x, y, layers, caption, height=height, empty=_EMPTY)


def stacked_rows(part_min: Mapping[str, Floats], p95_min: Floats, tips: Sequence[str]) -> list[Layer]:
    """Make a horizontal bar of the parts for each row, and mark the row's 95th percentile."""
    rows, before, layers = np.arange(len(p95_min)), np.zeros(len(p95_min)), []
    for name, means in part_min.items():
        layers.append(Layer("boxes", name, COLORS[name], before, rows - 0.33, before + means, rows + 0.33))
        before = before + means
    return [*layers, _p95_points(p95_min, rows, tips)]


def percentile_tables(history: RunHistory) -> list[PageTable]:
    """Tabulate each part and the whole wait, or nothing if nobody was served."""
    served = np.isfinite(history.wait_min)
    if not served.any():
        return []
    rows, mean_wait_min = [], history.wait_min[served].mean()
    for name, part in {**history.part_min, "Whole wait": history.wait_min}.items():
        minutes = part[served]
        mean = float(minutes.mean(dtype=float))
        figures = (mean, *np.percentile(minutes, [50, 95, 99, 100]))
        titles = ("Mean", "Median", "95th percentile", "99th percentile", "Longest")
        row: dict[str, PageCell | str] = {"Part": PageCell(name, color=COLORS.get(name))}
        row |= {title: short_time(value) for title, value in zip(titles, figures, strict=True)}
        rows.append(row | {"Share": percent(round(mean / mean_wait_min, 6)) if mean_wait_min else UNKNOWN})
    caption = "Each part has its own percentiles, so only the means add up to the whole."
    return [PageTable.of("Parts of the wait", rows, caption)]


def _p95_points(x: Values, y: Values, tips: Sequence[str]) -> Layer:
    return Layer("points", "95th percentile", INK, x, y, shape="diamond", size=3.2, tips=tips)


def _local_hours(history: RunHistory) -> Ints:
    """Return the hour of the local clock in which each served request was made.

    Clocks change only on a quarter of an hour, so the calendar is asked once for each quarter that has a request.
    """
    calendar, asked_s = history.steps.calendar, history.asked_s[np.isfinite(history.wait_min)]
    lead_s = (60 * calendar.start.minute + calendar.start.second) % _QUARTER_S
    quarter = ((asked_s + lead_s) // _QUARTER_S).astype(np.int64)
    hour = np.zeros(quarter.max(initial=0) + 1, np.int64)
    for n in np.flatnonzero(np.bincount(quarter)).tolist():
        hour[n] = calendar.moment((n + 0.5) * _QUARTER_S - lead_s).hour
    hours: Ints = hour[quarter]
    return hours
