"""Check a recorded run against the invariants, from its folder alone.

The auditor shares the readers of the input files with the rest of gridswap, and nothing else. It keeps its own
book of reservations, measures its own distances, solves its own power flow and makes its own bill, so that a
fault in the coordinator cannot hide behind the same fault here. docs/faults.md lists the checks.

The log is read once. Each event goes to the method `on_<event>` of every checker that has one.
"""

from contextlib import closing
from pathlib import Path

from online.errors import InputError
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.scenario import Scenario
from sim.audit.balanced import BalancedChecker
from sim.audit.bill import BillChecker
from sim.audit.connections import ConnectionChecker
from sim.audit.deadlines import DeadlineChecker
from sim.audit.energy import EnergyChecker
from sim.audit.findings import CHECKS, Audit, Findings, Violation
from sim.audit.grid import GridChecker
from sim.audit.inputs import read_scenario
from sim.audit.loads import LoadChecker
from sim.audit.reports import ReportChecker
from sim.audit.requests import RequestChecker
from sim.audit.results import ResultsChecker
from sim.audit.roads import Roads, logged_places
from sim.audit.station_totals import StationTotalsChecker
from sim.audit.stock import StockChecker
from sim.audit.travel import Lines, Travel
from sim.audit.unbalanced import UnbalancedChecker
from sim.records.log import LogReader

__all__ = ["CHECKS", "Audit", "Violation", "audit"]


def audit(folder: Path | str) -> Audit:
    """Audit a run. A log that was cut short is checked as far as it goes; a damaged one raises `InputError`."""
    folder = Path(folder)
    log, line = LogReader(folder), 1
    try:
        scenario = read_scenario(folder, log.start)
        found = Findings([station.id for station in scenario.stations])
        travel: Travel = Roads(scenario, logged_places(folder)) if scenario.config.roads else Lines(scenario)
        deadlines, requests = DeadlineChecker(scenario, found), RequestChecker(scenario, travel, found)
        stock, bill = StockChecker(scenario, travel, found), BillChecker(scenario, found)
        loads, connections = LoadChecker(scenario, found), ConnectionChecker(scenario, found)
        grid = _grid_checker(scenario, found) if scenario.has_grid else None
        reports, energy = ReportChecker(scenario, found), EnergyChecker(scenario, found)
        with (
            closing(ResultsChecker(folder, scenario, bill, found)) as results,
            closing(StationTotalsChecker(folder, scenario, bill, found)) as totals,
        ):
            checkers = (deadlines, requests, stock, reports, energy, loads, connections, grid, bill, results)
            for line, event in enumerate(log, 1):
                found.line = line
                for checker in (*checkers, totals):
                    if handle := getattr(checker, f"on_{event['event']}", None):
                        handle(event)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{log.path}, line {line}: damaged; the event lacks {error}") from error
    except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{log.path}, line {line}: damaged; a value has the wrong type or size") from error
    if grid is None:
        found.note("the scenario has no grid, so there is no approval and no power flow to check")
    else:
        grid.finish()
    if log.torn:
        found.note(log.torn)
    if not log.finished:
        found.note(f"the run is unfinished: {len(requests.open):,} requests have no outcome yet")
    return Audit(
        violations=tuple(found.violations),
        counts=dict(found.counts),
        finished=log.finished,
        intervals=deadlines.next_interval,
        requests=len(found.request_ids),
        commits=stock.commits,
        power_flows=grid.power_flows if grid else 0,
        notes=tuple(found.notes),
        not_applicable=() if grid else ("voltage",),
    )


def _grid_checker(scenario: Scenario, found: Findings) -> GridChecker:
    if isinstance(feeder := scenario.feeder, UnbalancedFeeder):
        return UnbalancedChecker(scenario, feeder, found)
    return BalancedChecker(scenario, feeder, found)
