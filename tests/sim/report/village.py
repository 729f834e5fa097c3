"""A made-up OpenDSS feeder whose low phase is known.

A stiff trunk runs from `grid` through `cross` to `end`. The lateral to `farm` is phase 3 alone, behind 20 ohm at
7.2 kV, and feeds the house through a split-phase transformer. Station `b` is at the farm, so P MW there leave it
at v = 1 - 20 P / (7.2² v). The bus `MARKUP` hangs on phase 1, and `spare` is dead.
"""

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.studies.compare import compare
from sim.studies.sweep import sweep
from tests import small

MARKUP = "<b>x</b></script><img>&$^$"
PLACES = {"grid": (100, 100), "cross": (200, 100), "end": (500, 100), "farm": (200, 300), MARKUP: (500, 50)}
WEAK = {"grid__profile": "profile.csv", "grid__v_min_pu": 0.995}
"""In the second of three intervals the house draws 20 kW, not 2, which takes the farm to 0.992 p.u."""
_STIFF = "r1=0.001 x1=0.001 r0=0.001 x0=0.001 c1=0 c0=0"
_CIRCUIT = f"""
New Circuit.village basekv=12.47 bus1=grid MVAsc3=1e6 MVAsc1=1e6
New Line.a bus1=grid bus2=cross {_STIFF}
New Line.b bus1=cross bus2=end {_STIFF}
New Line.c bus1=end.1 bus2="{MARKUP}.1" phases=1 {_STIFF}
New Line.d bus1=cross.3 bus2=farm.3 phases=1 r1=20 x1=0.001 r0=20 x0=0.001 c1=0 c0=0
New Line.e bus1=end bus2=spare {_STIFF}
Open Line.e 1
New Transformer.house phases=1 windings=3 buses=[farm.3 house.1.0 house.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
~ %rs=[0.01 0.01 0.01] xhl=0.02 xht=0.02 xlt=0.02
New Load.house bus1=house.1.2 phases=1 conn=delta kV=0.24 kW=2 pf=1
"""
_LOOP = f"New Line.loop bus1=grid bus2=bypass {_STIFF}\nNew Line.tie bus1=bypass bus2=end {_STIFF}\n"
_STATIONS = [
    {"id": "a", "bus": "End", "x_km": 0, "y_km": 0},
    {"id": "b", "bus": "farm.3", "x_km": 10, "y_km": 0},
    {"id": "c", "bus": "cross.2", "x_km": 20, "y_km": 0},
]


def write_feeder(folder, places=PLACES, *, meshed=False, more=""):
    text = _CIRCUIT + _LOOP * meshed + more + "\nSet VoltageBases=[12.47 0.20785]\nCalcVoltageBases\n"
    if places:
        (folder / "places.csv").write_text("".join(f'"{bus}",{x},{y}\n' for bus, (x, y) in places.items()))
    (folder / "village.dss").write_text(text + "BusCoords places.csv\n" * bool(places))
    return folder / "village.dss"


def source(folder, places=PLACES, *, meshed=False, **settings):
    write_feeder(folder, places, meshed=meshed)
    (folder / "profile.csv").write_text("time,load_scale\n00:00,1\n00:15,10\n00:30,1\n")
    town = {"grid__feeder": "village.dss", "stations": _STATIONS, "time__intervals": 3}
    town |= {"stations__batteries": 8}
    return Source.read(small.write(folder, [(1, 10, 0, 0.2)] * 4, **town | settings))


def run(folder, **settings):
    runs.run(load(source(folder, **settings)), folder / "out")
    return folder / "out"


def comparison(folder):
    """The first run ends before the weak interval."""
    compare(source(folder, **WEAK), {"time.intervals": [1, 2]}, folder / "out")
    return folder / "out"


def swept(folder):
    sweep(source(folder, **WEAK), {"grid.v_min_pu": [0.9, 0.995]}, folder / "out", seeds=1, jobs=1)
    return folder / "out"
