"""Read a feeder from a MATPOWER case file, with the meaning that its `runpf` and `runopf` give to each column."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import inf, isnan
from pathlib import Path

from online.errors import InputError
from online.utility.balanced.feeder import Bus, BusId, Feeder, Generator, Line, Substation
from online.utility.balanced.tree import shorten
from scenarios.reading.feeders.common import (
    DEFAULT_COST_NOTE,
    MAX_MAGNITUDE,
    MAX_ROWS,
    at_both_ends,
    read_text,
    voltage_limits,
)
from scenarios.reading.feeders.matlab import Variable, evaluate

MAX_FILE_MB = 32


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


BUS_TYPES = _numbered("PQ PV REF NONE")
BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN")
# These are in the order in which idx_brch and idx_gen return them, which is not that of the tables.
BRANCH = (
    _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20)
)
GEN = (
    _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
)
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")
COST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")
INDEXERS = {"idx_bus": BUS_TYPES | BUS, "idx_brch": BRANCH, "idx_gen": GEN, "idx_cost": COST_MODELS | COST}

TABLES = {
    "bus": (BUS, 13),
    "gen": (GEN, 10),
    "branch": (BRANCH, 11),
    "gencost": (COST, 4),
    "dcline": ({"BR_STATUS": 3}, 3),
}
"""Maps each table to its column numbers, and to the fewest columns that it may have."""


def read_matpower(path: Path, legacy: bool) -> Feeder:
    text = read_text(path, MAX_FILE_MB)
    return _CaseReader(path, evaluate(text, str(path), INDEXERS)).feeder(legacy)


@dataclass(frozen=True)
class _CaseRow:
    place: str
    columns: dict[str, int]
    values: list[float]

    def __getitem__(self, column: str) -> float:
        """Return the value in a column. An optional column that the table lacks is zero."""
        number = self.columns[column]
        value = self.values[number - 1] if number <= len(self.values) else 0.0
        if isnan(value):
            raise self.error(f"{column} is not a number")
        return value

    def whole(self, column: str) -> int:
        if not (self[column].is_integer() and 0 <= self[column] < 1e15):
            raise self.error(f"{column} is {self[column]:g}, not a whole number from 0 up")
        return int(self[column])

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


class _CaseReader:
    def __init__(self, path: Path, fields: dict[str, Variable]) -> None:
        self.path = path
        self.fields = fields
        for name in ("baseMVA", "bus", "branch"):
            if name not in fields:
                raise InputError(f"{path}: this is not a MATPOWER case, as it does not set mpc.{name}")
        base = fields["baseMVA"]
        if base.value is None or base.value.size != 1 or not 1e-9 < base.value.item() < 1e9:
            raise InputError(f"{path}, line {base.line}: baseMVA must be a positive number")
        self.base_mva: float = base.value.item()
        self.notes = [
            f"mpc.{name} (line {field.line}) is not used"
            for name, field in fields.items()
            if name not in (*TABLES, "baseMVA", "version", "areas") and field.value is not None
        ]
        self.bus_rows: dict[int, _CaseRow] = {}
        for row in self.table("bus"):
            if self.bus_rows.setdefault(row.whole("BUS_I"), row) is not row:
                raise row.error(f"bus {row.whole('BUS_I')} is listed twice")
            if row["BUS_TYPE"] not in BUS_TYPES.values():
                raise row.error(f"BUS_TYPE is {row['BUS_TYPE']:g}, not 1, 2, 3 or 4")

    def table(self, name: str) -> list[_CaseRow]:
        field = self.fields.get(name)
        if field is None or (field.value is not None and field.value.size == 0):
            return []
        columns, least = TABLES[name]
        place = f"{self.path}, line {field.line}"
        if field.value is None or field.value.shape[1] < least:
            raise InputError(f"{place}: mpc.{name} needs at least {least} columns of numbers")
        if len(field.value) > MAX_ROWS:
            raise InputError(f"{place}: more than the limit of {MAX_ROWS:,} rows")
        lines = field.row_lines or [field.line] * len(field.value)
        return [
            _CaseRow(f"{self.path}, line {line}", columns, values)
            for line, values in zip(lines, field.value.tolist(), strict=True)
        ]

    def feeder(self, legacy: bool) -> Feeder:
        for row in self.table("dcline"):
            if row["BR_STATUS"]:
                raise row.error("a DC line (mpc.dcline) is not supported")
        lines, charging_mvar = self.lines()
        generators = self.generators()
        set_points = {generator.bus: generator.v_pu for generator in generators}
        if isolated := [str(bus) for bus in self.of_type("NONE")]:
            self.notes.append(f"left out, as isolated (type 4): bus {shorten(isolated, ', ')}")
        buses = tuple(
            self.bus(bus, charging_mvar.get(bus, 0.0)) for bus in self.bus_rows if not self.is_type(bus, "NONE")
        )
        slack = self.of_type("REF") if legacy else self.slack_buses(set(set_points))
        substations = tuple(Substation(bus, set_points.get(bus) or self.bus_rows[bus]["VM"]) for bus in slack)
        return Feeder(self.path.name, buses, tuple(lines), substations, tuple(generators), tuple(self.notes))

    def slack_buses(self, supplied: set[BusId]) -> list[int]:
        """As in `bustypes`, a slack bus needs a generator that is on. If none has, the first PV bus stands in."""
        stated = self.of_type("REF")
        stand_ins = [bus for bus in self.of_type("PV") if bus in supplied]
        slack = [bus for bus in stated if bus in supplied] or stand_ins[:1]
        if not slack:
            for row in self.table("gen"):
                if row.whole("GEN_BUS") in stated:
                    raise row.error(
                        "the slack bus's generator is off (GEN_STATUS), and no PV bus has one that is on"
                    )
            return stated
        if unsupplied := [str(bus) for bus in stated if bus not in supplied]:
            self.notes.append(
                f"slack bus {shorten(unsupplied, ', ')} has no generator that is on, so it is a load bus"
            )
        if slack[0] not in stated:
            self.notes.append(f"bus {slack[0]}, the first PV bus, is taken as the substation, as MATPOWER does")
        return slack

    def of_type(self, name: str) -> list[int]:
        return [bus for bus in self.bus_rows if self.is_type(bus, name)]

    def is_type(self, bus: int, *types: str) -> bool:
        return any(self.bus_rows[bus]["BUS_TYPE"] == BUS_TYPES[name] for name in types)

    def known_bus(self, row: _CaseRow, column: str) -> int:
        if (bus := row.whole(column)) not in self.bus_rows:
            raise row.error(f"there is no bus {bus}")
        return bus

    def bus(self, bus: int, charging_mvar: float) -> Bus:
        row = self.bus_rows[bus]
        low, high = row["VMIN"], row["VMAX"]
        if low == high == 0:
            low, high = voltage_limits(None, None, self.notes)
        elif low == 0:
            self.notes.append(
                "where VMIN is 0, the voltage may fall until it collapses; grid.v_min_pu sets a limit"
            )
        return Bus(bus, row["PD"], row["QD"], row["GS"], row["BS"] + charging_mvar, v_min_pu=low, v_max_pu=high)

    def lines(self) -> tuple[list[Line], dict[BusId, float]]:
        lines = []
        charging_mvar: dict[BusId, float] = defaultdict(float)
        for row in self.table("branch"):
            start, end = self.known_bus(row, "F_BUS"), self.known_bus(row, "T_BUS")
            if row["BR_STATUS"] not in (0, 1):
                raise row.error(f"BR_STATUS is {row['BR_STATUS']:g}, not 0 or 1")
            if not row["BR_STATUS"] or self.is_type(start, "NONE") or self.is_type(end, "NONE"):
                continue
            tap = row["TAP"] or 1.0
            half_mvar = row["BR_B"] * self.base_mva / 2
            charging_mvar[start] += half_mvar / tap / tap
            charging_mvar[end] += half_mvar
            r_pu, x_pu = row["BR_R"] / self.base_mva, row["BR_X"] / self.base_mva
            limit_mva = row["RATE_A"] or inf
            ratings = at_both_ends(limit_mva, 1j * half_mvar)
            lines.append(Line(start, end, r_pu, x_pu, tap, limit_mva, row["SHIFT"], ratings))
            if 0 < abs(row["ANGMIN"]) < 360 or 0 < abs(row["ANGMAX"]) < 360:
                self.notes.append("limits on angle differences (ANGMIN, ANGMAX) are not enforced")
        return lines, charging_mvar

    def generators(self) -> list[Generator]:
        rows, costs = self.table("gen"), self.table("gencost")
        if costs and len(costs) not in (len(rows), 2 * len(rows)):
            raise costs[0].error(f"mpc.gencost has {len(costs)} rows, but mpc.gen has {len(rows)}")
        if len(costs) > len(rows):
            self.notes.append("the costs of reactive power in mpc.gencost are not used")
        generators = []
        for k, row in enumerate(rows):
            bus = self.known_bus(row, "GEN_BUS")
            if row["GEN_STATUS"] <= 0 or self.is_type(bus, "NONE"):
                continue
            if row["PC1"] or row["PC2"]:
                self.notes.append("generators' capability curves (PC1, PC2) are not enforced")
            generator = Generator(
                bus,
                p_min_mw=row["PMIN"],
                p_max_mw=row["PMAX"],
                q_min_mvar=row["QMIN"],
                q_max_mvar=row["QMAX"],
                p_mw=row["PG"],
                q_mvar=row["QG"],
                v_pu=row["VG"] if self.is_type(bus, "PV", "REF") else None,
                mvar_per_mw=self.load_mvar_per_mw(row),
            )
            if not costs:
                self.notes.append(DEFAULT_COST_NOTE)
            generators.append(_with_cost(generator, costs[k]) if costs else generator)
        return generators

    def load_mvar_per_mw(self, row: _CaseRow) -> float | None:
        """A generator that can only draw is a dispatchable load. Its Mvar limit sets its constant power factor."""
        if not row["PMIN"] < 0 == row["PMAX"]:
            return None
        ratio = (row["QMIN"] or row["QMAX"]) / row["PMIN"]
        if (row["QMIN"] and row["QMAX"]) or not abs(ratio) < MAX_MAGNITUDE:
            self.notes.append(
                f"the dispatchable load at bus {row.whole('GEN_BUS')} keeps no power factor: "
                "one of its QMIN and QMAX must be 0 for that, and the other finite"
            )
            return None
        return ratio


def _with_cost(generator: Generator, row: _CaseRow) -> Generator:
    if row["MODEL"] not in COST_MODELS.values():
        raise row.error(f"the cost MODEL is {row['MODEL']:g}, not 1 or 2")
    piecewise = row["MODEL"] == COST_MODELS["PW_LINEAR"]
    count = row.whole("NCOST") * (2 if piecewise else 1)
    values = row.values[COST["COST"] - 1 :][:count]
    if len(values) < count or (piecewise and not values):
        raise row.error(f"NCOST is {row.whole('NCOST')}, but {len(values)} numbers follow it")
    if piecewise:
        return replace(generator, cost_points=tuple(zip(values[::2], values[1::2], strict=True)))
    *higher, a, b, c = [0.0, 0.0, 0.0, *values]
    if any(higher):
        raise row.error("a cost of higher degree than quadratic is not supported")
    return replace(generator, cost=(a, b, c))
