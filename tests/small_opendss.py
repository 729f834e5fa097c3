"""The town of `tests.small` on a made-up OpenDSS feeder, with a regulator, a lateral, PV and a delta system.

Station `a` has three phases, behind a line that is rated at 12 A. Station `b` is on phase 2 of the weak bus 671,
where the voltage limits it. Station `c` is on the delta system.
"""

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from tests import small

MASTER = """
Clear
New Circuit.town basekv=12.47 pu=1.0 bus1=Grid MVAsc3=200 MVAsc1=210
New Transformer.reg phases=3 buses=[Grid Head] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=121 band=1 ptratio=60 ctprim=100 R=3 X=3
Redirect parts/Lines.dss
New Transformer.mill phases=3 buses=[Mid Mill] conns=[delta delta] kvs=[12.47 0.48] kvas=[750 750] xhl=3
New Load.mid bus1=Mid kV=12.47 kW=900 pf=0.95
New Load.end bus1=671.2 phases=1 kV=7.2 kW=60 pf=0.95
New Load.farm bus1=Farm.3 phases=1 kV=7.2 kW=40 pf=0.9 model=2
New Load.mill bus1=Mill.1.2 phases=1 conn=delta kV=0.48 kW=80 pf=0.9
New PVSystem.roof bus1=Mid kV=12.47 Pmpp=200 kVA=250
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
Solve
Show Voltages
"""
LINES = """
New Line.trunk bus1=Head bus2=Mid r1=1.5 x1=3 r0=4 x0=9 c1=0 c0=0 normamps=200
New Line.depot bus1=Mid bus2=Depot r1=0.2 x1=0.2 r0=0.5 x0=0.5 c1=0 c0=0 normamps=12
New Line.far bus1=Mid bus2=671 r1=10 x1=6 r0=16 x0=14 c1=0 c0=0
New Line.farm bus1=Mid.3 bus2=Farm.3 phases=1 r1=2 x1=1 r0=2 x0=1 c1=0 c0=0
"""
PROFILE = "time,load_scale,price_scale,pv_scale\n00:00,0.9,1,0.5\n00:15,1.1,2,0\n00:30,0.9,1,0.5\n"
TRACE = [(minute, x_km, 0, 0.3) for minute in (0, 12) for x_km in (1, 1, 1, 1, 9, 9, 9, 9, 20)]
TOWN = {
    "grid": {"feeder": "model/Master.dss", "profile": "profile.csv"},
    "stations": [
        {"id": name, "bus": bus, "x_km": x_km, "y_km": 0, "batteries": 8, "bays": 4}
        for name, bus, x_km in (("a", "Depot", 0), ("b", "671.2", 10), ("c", "mill", 20))
    ],
    "fleet": {"charge_kw": 100, "travel_cost_per_km": 0.5},
    "time": {"intervals": 3},
}


def write_feeder(folder):
    (folder / "model/parts").mkdir(parents=True, exist_ok=True)
    (folder / "model/parts/Lines.dss").write_text(LINES)
    (folder / "model/Master.dss").write_text(MASTER)
    return folder / "model/Master.dss"


def write(folder, trace=TRACE, **settings):
    write_feeder(folder)
    (folder / "profile.csv").write_text(PROFILE)
    return small.write(folder, trace, **TOWN | settings)


def scenario(folder, **settings):
    return load(Source.read(write(folder, **settings)))


def run(folder, **settings):
    """The folder of the finished run."""
    runs.run(scenario(folder, **settings), folder / "out", force=True)
    return folder / "out"
