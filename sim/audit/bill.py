"""Work the operator's bill out again, from the meter's readings and the prices in the run's inputs.

    energy bill = the sum of each reading times its price
    demand bill = for each station and calendar month: charge * highest 15-minute mean * share of the month's days
    stored cost = the value of the first stock, less that of the last

The curve that values a stock is taken from the log, and is only checked against the tariff's range of prices.
"""

from calendar import monthrange
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from math import ceil, fsum, inf, isclose, nan
from operator import mul

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import TICK_S, idle_states, metered_parts
from sim.audit.prices import PriceList
from sim.records.log import Event

_SLACK_PER_KWH = 1e-7


class BillChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self._scenario, self._tariff, self._found = scenario, scenario.tariff, found
        tariff = scenario.tariff
        self._lists = [PriceList(series, scenario.calendar) for series in tariff.series] if tariff else []
        self._list_of: list[int] = tariff.series_of.tolist() if tariff else []
        self._energy_bill = [0.0] * len(scenario.stations)
        self._quarter = ""
        self._quarter_kwh = [0.0] * len(scenario.stations)
        self._peak_kw: dict[tuple[int, int], list[float]] = {}
        """By year and month, each station's highest mean over a quarter of an hour."""

    def on_start(self, start: Event) -> None:
        self._start, tariff = start, self._tariff
        terms = tariff and {"currency": tariff.currency, "demand_per_kw": tariff.demand_per_kw.tolist()}
        if start.get("tariff") != terms:
            self._found("bill", "the log and the inputs differ on the currency or the demand charge", None)
        curves = start.get("stock_value") or {"per_kwh": []}
        for j, curve in enumerate(curves["per_kwh"]):
            low, high = self._value_range(j)
            if not low - _SLACK_PER_KWH <= min(curve) <= max(curve) <= high + _SLACK_PER_KWH:
                text = f"a stored kWh is valued at {min(curve):g} to {max(curve):g}, outside {low:g} to {high:g}"
                self._found("bill", text, None, station=j)

    def on_interval(self, event: Event) -> None:
        if self._tariff is None:
            return
        k = event["interval"]
        if "meter" not in event:
            self._found("bill", "it has no meter readings", k)
            return
        parts = metered_parts(event, self._scenario.interval_s)
        if abs(parts[0][0] - k * self._scenario.interval_s) > TICK_S or any(a >= b for a, b, _ in parts):
            self._found("bill", "the meter's periods do not make up the interval", k)
            return
        for j, drawn_kwh in enumerate(event["energy_kwh"]):
            if not isclose(metered_kwh := fsum(kwh[j] for *_, kwh in parts), drawn_kwh, abs_tol=1e-6):
                self._found("bill", f"it drew {drawn_kwh:.4f} kWh, and is billed {metered_kwh:.4f}", k, station=j)
        for part, logged in zip(parts, event["meter"]["price_per_kwh"], strict=True):
            self._add_energy(k, *part, logged)
            self._add_to_peaks(k, *part)
        shares = [(until_s - from_s) / self._scenario.interval_s for from_s, until_s, _ in parts]
        means = [fsum(map(mul, shares, prices)) for prices in zip(*event["meter"]["price_per_kwh"], strict=True)]
        self._check_mean_prices(k, event, [(mean, mean) for mean in means])
        if parts[-1][1] > self._tariff.ends_s + TICK_S:
            ends = self._scenario.calendar.iso(self._tariff.ends_s)
            self._found.note(f"the prices end at {ends}, so later energy is billed at those of their last day")

    def on_idle(self, idle: Event) -> None:
        """Nothing is metered, so a mean price need only lie among the prices of its interval."""
        interval_s = self._scenario.interval_s
        part_s = interval_s / (parts := ceil(interval_s / 900))
        for k, state in idle_states(idle) if self._tariff else ():
            starts_s = [k * interval_s + n * part_s for n in range(parts)]
            held = [[p for at_s in starts_s for p in each.during(at_s, at_s + part_s)] for each in self._lists]
            self._check_mean_prices(k, state, [(min(held[n]), max(held[n])) for n in self._list_of])

    def figures(self, end: Event, served: int, stations: Sequence[int]) -> dict[str, float]:
        """The figures on the bill of these stations together. NaN stands for one that does not exist."""
        stored = fsum(self._stock_worth(self._start, j) - self._stock_worth(end, j) for j in stations)
        energy = demand = nan
        if self._tariff:
            energy = fsum(self._energy_bill[j] for j in stations)
            demand = fsum(self._tariff.demand_per_kw[j] * self._billed_kw(end["intervals"], j) for j in stations)
        return {
            "energy_bill": energy,
            "demand_bill": demand,
            "bill": energy + demand,
            "stored_cost": stored,
            "cost_per_swap": (energy + demand + stored) / served if served else nan,
        }

    def peak_kw(self, station: int) -> float:
        return max((peak_kw[station] for peak_kw in self._peak_kw.values()), default=0.0)

    def _check_mean_prices(self, k: int, state: Event, ranges: list[tuple[float, float]]) -> None:
        for j, (mean, (low, high)) in enumerate(zip(state["price_per_kwh"], ranges, strict=True)):
            if not low - _SLACK_PER_KWH <= mean <= high + _SLACK_PER_KWH:
                self._found("bill", f"its mean price of {mean:g} a kWh is not that of the inputs", k, station=j)

    def _add_energy(self, k: int, from_s: float, until_s: float, kwh: list[float], logged: list[float]) -> None:
        holding = [prices.during(from_s, until_s) for prices in self._lists]
        for j, (number, drawn_kwh, price) in enumerate(zip(self._list_of, kwh, logged, strict=True)):
            if not all(isclose(price, listed, abs_tol=1e-12) for listed in holding[number]):
                listed = " and ".join(f"{each:g}" for each in sorted(holding[number]))
                text = f"from {from_s:g} s it pays {price:g} a kWh, and the inputs give {listed}"
                self._found("bill", text, k, station=j)
            self._energy_bill[j] += drawn_kwh * min(holding[number])

    def _add_to_peaks(self, k: int, from_s: float, until_s: float, kwh: list[float]) -> None:
        calendar, margin_s = self._scenario.calendar, min(TICK_S, (until_s - from_s) / 2)
        moment = calendar.moment(from_s + margin_s)
        quarter = _quarter_of(moment)
        if quarter != _quarter_of(calendar.moment(until_s - margin_s)):
            self._found("bill", f"the reading from {from_s:g} s runs past its quarter of an hour", k)
        if quarter != self._quarter:
            self._quarter, self._quarter_kwh = quarter, [0.0] * len(kwh)
        peak_kw = self._peak_kw.setdefault((moment.year, moment.month), [0.0] * len(kwh))
        for j, drawn_kwh in enumerate(kwh):
            self._quarter_kwh[j] += drawn_kwh
            peak_kw[j] = max(peak_kw[j], 4 * self._quarter_kwh[j])

    def _billed_kw(self, intervals: int, station: int) -> float:
        """The sum of a station's monthly peaks, each times the share of its month's days that the run covers."""
        began, ended = self._day_number(0), self._day_number(intervals * self._scenario.interval_s)
        billed_kw = 0.0
        for (year, month), peak_kw in self._peak_kw.items():
            first, days = self._days_to(datetime(year, month, 1)), monthrange(year, month)[1]
            billed_kw += peak_kw[station] * (min(first + days, ended) - max(first, began)) / days
        return billed_kw

    def _day_number(self, time_s: float) -> float:
        """Days since the midnight before the start. A day on which the clocks change has 23 or 25 hours."""
        calendar = self._scenario.calendar
        midnight = datetime.combine(calendar.moment(time_s), time())
        first_s, last_s = calendar.seconds(midnight), calendar.seconds(midnight + timedelta(days=1))
        return self._days_to(midnight) + (time_s - first_s) / (last_s - first_s)

    def _days_to(self, day: datetime) -> int:
        return day.toordinal() - self._scenario.calendar.start.toordinal()

    def _value_range(self, station: int) -> tuple[float, float]:
        """The least and the most that a stored kWh can be worth at a station."""
        fleet = self._scenario.config.fleet
        if fleet.stored_value_per_kwh is not None:
            return fleet.stored_value_per_kwh, fleet.stored_value_per_kwh
        if self._tariff is None:
            return (-inf, inf) if self._scenario.has_grid else (0.0, 0.0)
        prices = self._lists[self._list_of[station]].per_kwh
        dearest = inf if self._tariff.demand_per_kw[station] else max(prices)
        return min(prices) / fleet.charge_efficiency, dearest / fleet.charge_efficiency

    def _stock_worth(self, census: Event, station: int) -> float:
        """A curve cuts its station's capacity into equal parts, which fill in order."""
        if (curves := self._start["stock_value"]) is None:
            return nan
        worth, left_kwh, curve = 0.0, census["station_stored_kwh"][station], curves["per_kwh"][station]
        capacity_kwh = self._scenario.stations[station].batteries * self._scenario.config.fleet.battery_kwh
        for per_kwh in curve:
            kwh = min(max(left_kwh, 0), capacity_kwh / len(curve))
            worth, left_kwh = worth + kwh * per_kwh, left_kwh - kwh
        return worth


def _quarter_of(moment: datetime) -> str:
    """The text keeps the offset, which tells apart the two quarters of one name when the clocks go back."""
    return moment.replace(minute=moment.minute // 15 * 15).isoformat(timespec="minutes")
