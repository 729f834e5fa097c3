"""Requests from before a run, reduced to how many each station can expect in each hour of each kind of day."""

import filecmp
from collections.abc import Collection
from datetime import datetime, timedelta
from pathlib import Path
from typing import get_args

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from online.ev.travel import nearest_station
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.trace import read_trace
from scenarios.reading.schema import Weekday
from scenarios.scenario import Layout

_LOOK_BACK = timedelta(days=3650)


def slot_of(moment: datetime, weekend: Collection[Weekday]) -> int:
    """The hour of the day, plus 24 at the weekend."""
    return moment.hour + 24 * (get_args(Weekday)[moment.weekday()] in weekend)


def read_history(
    path: Path, options: TableOptions, layout: Layout, trace: Path | None, notes: list[str]
) -> Floats:
    """The mean number of requests that were nearest to each station, by station and `slot_of`.

    The file is read as a trace, and only as far as the run's start. It may be the run's own `trace`.
    """
    calendar, station_xy_km = layout.calendar, layout.station_xy_km
    past = read_trace(
        path,
        options,
        projection=layout.projection,
        station_xy_km=station_xy_km,
        start=calendar.start - _LOOK_BACK,
        interval_s=3600,
    )
    before = past.time_s < past.calendar.seconds(calendar.start)
    if not before.any():
        raise InputError(f"{path}: it has no request from before the run, which starts at {calendar.iso(0)}")
    # Times with no date are counted from the start that we gave, so nothing shows that they are of the past.
    if past.time_s[0] < 86_400 and trace is not None and filecmp.cmp(path, trace, shallow=False):
        raise InputError(f"{path}: it is the run's own trace, with no dates; a history must come before the run")
    notes += past.notes
    if left_out := past.outside_window + int((~before).sum()):
        notes.append(f"{path}: {left_out:,} rows are not from the ten years before the run, and are left out")
    if past.skipped:
        line, reason = past.skipped[0]
        notes.append(
            f"{path}: {len(past.skipped):,} rows are skipped; the first, on {past.row_word} {line}: {reason}"
        )

    routed, nearest = nearest_station(layout.travel, past.xy_km[before])
    offset_s = past.calendar.time_of_day_s(0) % 3600
    hour = ((past.time_s[before] + offset_s) // 3600).astype(np.int64)
    moments = [past.calendar.moment(3600 * k - offset_s) for k in range(hour[0], hour[-1] + 1)]
    weekend = layout.config.forecast.weekend
    slot, day = np.array([(slot_of(moment, weekend), moment.toordinal()) for moment in moments]).T
    # A whole day with no request is a gap in the record, not a quiet day.
    covered = np.bincount(slot[np.isin(day, day[hour - hour[0]])], minlength=48)
    counts = np.zeros((len(station_xy_km), 48))
    np.add.at(counts, (nearest, slot[hour[routed] - hour[0]]), 1)
    mean = counts.sum(axis=1, keepdims=True) / covered.sum()
    # An hour that was seen on only one kind of day stands for the other kind too.
    counts, covered = (np.where(covered, each, np.roll(each, 24, axis=-1)) for each in (counts, covered))
    if not covered.all():
        notes.append(f"{path}: it covers {(covered[:24] > 0).sum()} hours of the day; the others get their mean")
    return np.where(covered, counts / np.maximum(covered, 1), mean)
