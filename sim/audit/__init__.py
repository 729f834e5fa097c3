"""Check a recorded run against the invariants, from its folder alone.

The auditor shares the readers of the input files with the rest of gridswap, and nothing else. It keeps its own
book of reservations, measures its own distances and solves its own power flow, so that a fault in the
coordinator cannot hide behind the same fault here. docs/faults.md lists the checks.
"""

from pathlib import Path

from online.errors import InputError
from sim.audit.deadlines import Deadlines
from sim.audit.energy import Energy
from sim.audit.findings import CHECKS, Audit, Findings, Violation
from sim.audit.grid import Grid
from sim.audit.requests import Requests
from sim.audit.setting import read_setting
from sim.audit.stock import Stock
from sim.audit.tables import Tables
from sim.records.log import LogReader

__all__ = ["CHECKS", "Audit", "Violation", "audit"]


def audit(folder: Path | str) -> Audit:
    """A log that was cut short is checked as far as it goes. One that cannot be read raises `InputError`."""
    folder = Path(folder)
    log, line = LogReader(folder), 1
    try:
        setting = read_setting(folder, log.start)
        found = Findings([station.id for station in setting.stations])
        deadlines, requests = Deadlines(setting, found), Requests(setting, found)
        with Tables(folder, setting, found) as tables:
            stock, energy, grid = Stock(setting, found), Energy(setting, found), Grid(setting, found)
            for line, event in enumerate(log, 1):
                found.line = line
                for checker in (deadlines, requests, stock, energy, grid, tables):
                    if take := getattr(checker, f"on_{event['event']}", None):
                        take(event)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{log.path}, line {line}: damaged; the event lacks {error}") from error
    except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{log.path}, line {line}: damaged; a value has the wrong type or size") from error
    if log.torn:
        found.note(log.torn)
    if not log.finished:
        found.note(f"the run is unfinished: {requests.waiting:,} requests have no outcome yet")
    return Audit(
        violations=tuple(found.violations),
        counts=dict(found.counts),
        finished=log.finished,
        intervals=deadlines.closed,
        requests=len(found.request_ids),
        commits=stock.commits,
        power_flows=grid.power_flows,
        notes=tuple(found.notes),
    )
