"""The results that the API returns. Those with a folder read it on each call, and keep nothing in memory."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridswap._scenario import PathName
from online.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_TEXT_COLUMNS = ("request", "ev", "station", "outcome")
_TIME_COLUMNS = ("time", "committed_at", "swapped_at", "arrived_at")


@dataclass(frozen=True, kw_only=True)
class Solution:
    """One interval's schedule. Costs are in the tariff's `currency`, or else in $."""

    method: str
    cost: float | None
    """The cost of travel, plus the bill if there is a tariff and else the cost of generation."""
    generation_cost: float | None
    """This and `min_voltage_pu` are None if there is no grid, or if the schedule's load has no power flow."""
    travel_cost: float
    assignment: dict[str, str | None] = field(repr=False)
    unserved: dict[str, str] = field(repr=False)
    station_counts: dict[str, int]
    rounds: int
    messages: int
    gap_bound: float | None
    min_voltage_pu: float | None
    relaxation_residual: float | None
    breaches: list[str]
    refusal: str | None
    seconds: float
    failure: str | None = None
    """The first solve that failed, if any did."""
    notes: list[str] = field(default_factory=list)
    """What had to be assumed in reading the scenario, and what in it is not modelled."""
    currency: str | None = None
    bill: float | None = None
    """With a tariff, what the interval's load would be billed: the sum of the next two."""
    energy_bill: float | None = None
    demand_bill: float | None = None


@dataclass(frozen=True)
class Run:
    """The folder of one run."""

    folder: Path

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        summary: dict[str, Any] = json.loads(self._file("summary.json").read_bytes())
        return summary

    def requests(self) -> DataFrame:
        """A row for each request."""
        return self._frame("requests.csv")

    def intervals(self) -> DataFrame:
        """A row for each interval."""
        return self._frame("intervals.csv")

    def stations(self) -> DataFrame:
        """A row for each station and interval."""
        return self._frame("stations.csv")

    def station_totals(self) -> DataFrame:
        """A row for each station, with its bill, peak, lowest stock and waits."""
        return self._frame("station_totals.csv")

    def _file(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            raise InputError(f"{self.folder}: it has no {name}; finish the run with `gridswap run --resume`")
        return self.folder / name

    def _frame(self, name: str) -> DataFrame:
        """Read a table. Ids stay text, so that station 007 is not 7 and station NA is not missing."""
        from sim.records.csv_writer import cell
        from sim.records.log import LogReader

        pandas, zone = _pandas(), LogReader(self.folder).start["zone"]
        kinds = dict.fromkeys((*_TEXT_COLUMNS, *_TIME_COLUMNS), str)
        frame = pandas.read_csv(self._file(name), dtype=kinds, keep_default_na=False, na_values=[""])
        for column in frame.columns.intersection(_TEXT_COLUMNS):
            # Remove the apostrophe that the CSV writer puts before text that a spreadsheet would run.
            guarded = {text for text in frame[column].dropna().unique() if cell(text[1:]) == text}
            frame[column] = frame[column].mask(frame[column].isin(guarded), frame[column].str[1:])
        for column in frame.columns.intersection(_TIME_COLUMNS):
            times = pandas.to_datetime(frame[column], format="ISO8601", utc=zone is not None)
            frame[column] = times if zone is None else times.dt.tz_convert(zone)
        return frame


@dataclass(frozen=True)
class Comparison:
    """The folder of a comparison."""

    folder: Path

    @property
    def runs(self) -> dict[str, Run]:
        """The runs by label, without those that failed."""
        return {run["label"]: Run(self.folder / run["folder"]) for run in self._read()["runs"] if run["summary"]}

    @property
    def lower_bound(self) -> float | None:
        """The least `net_cost` at which any run within the feeder's limits could serve as many, if it is known.

        It assumes that commits are made when intervals open, so it does not bound a run that answers at once.
        """
        bound: float | None = (self._read().get("lower_bound") or {}).get("net_cost")
        return bound

    def table(self) -> DataFrame:
        """`compare.csv`, indexed by label."""
        from sim.studies.folder import comparison_rows

        return _table(comparison_rows(self._read())).set_index("label")

    def _read(self) -> dict[str, Any]:
        from sim.studies.folder import read_comparison

        return read_comparison(self.folder)


@dataclass(frozen=True)
class Sweep:
    """The folder of a sweep. One that was interrupted shows the runs that have ended."""

    folder: Path

    def table(self) -> DataFrame:
        """`sweep.csv`: a row for each run."""
        from sim.studies.sweep_results import read_sweep

        return _table(read_sweep(self.folder).rows)

    def figures(self) -> dict[str, Figure]:
        """Draw `excess`, `rounds`, `service_rate` and `wait` against the varied key, as matplotlib figures."""
        from sim.report.sweep_plots import draw_plots
        from sim.studies.sweep_results import read_sweep

        return dict(draw_plots(read_sweep(self.folder)))


def open_results(folder: PathName) -> Run | Comparison | Sweep:
    """Open the folder of a run, a comparison or a sweep."""
    from sim.records.log import LOG_NAME, LogReader
    from sim.studies.folder import COMPARE, SWEEP, read_marker

    path = Path(folder).resolve()
    if (path / LOG_NAME).is_file():
        _ = LogReader(path).start  # refuses a newer format
        return Run(path)
    for marker, kind in ((COMPARE, Comparison), (SWEEP, Sweep)):
        if (path / marker).is_file():
            read_marker(path / marker, {})
            return kind(path)
    raise InputError(f"{folder}: not the folder of a run, a comparison or a sweep")


def _table(rows: Sequence[Mapping[str, Any]]) -> DataFrame:
    from sim.studies.folder import header_of

    return _pandas().DataFrame(rows, columns=header_of(rows))


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("data frames need pandas: pip install 'gridswap[frames]'") from error
    return pandas
