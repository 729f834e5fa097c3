"""What OpenDSS itself says of a feeder, by its own commands and with none of gridswap's reader or model."""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import brentq, minimize

from online.utility.unbalanced.engine import new_engine

LATERAL = """
Clear
New Circuit.lateral basekv=12.47 pu=1.0 r1=0 x1=0.001 r0=0 x0=0.001 bus1=source
New Transformer.reg phases=3 windings=2 buses=[source head] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 %loadloss=0
New RegControl.reg transformer=reg winding=2 vreg=122 band=1 ptratio=60 ctprim=300 r=3 x=4
New LineCode.main nphases=3 units=km rmatrix=(0.5|0.1 0.5|0.1 0.1 0.5) xmatrix=(0.7|0.3 0.7|0.25 0.3 0.7)
New Line.trunk bus1=head bus2=mid linecode=main length=4 units=km normamps=300
New Line.east bus1=mid bus2=east linecode=main length=5 units=km
New Line.west bus1=mid bus2=west linecode=main length=2 units=km normamps=60
New Line.spur phases=1 bus1=mid.2 bus2=spur.2 r1=1 x1=0.8 r0=1 x0=0.8 length=3
New Transformer.shop buses=[west shop] conns=[delta delta] kvs=[12.47 0.48] kvas=[300 300] xhl=2 %loadloss=0.6
New Load.a bus1=east.1 phases=1 kv=7.2 kw=300 kvar=100
New Load.b bus1=spur.2 phases=1 kv=7.2 kw=150 kvar=50 model=2
New Load.c bus1=mid phases=3 kv=12.47 kw=900 kvar=300
New Load.d bus1=shop phases=3 conn=delta kv=0.48 kw=100 kvar=30
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
"""
"""A generated feeder: a regulator, a heavy phase 1, a single-phase spur, and a shop on a delta secondary."""

HUNTING = """
New Capacitor.c bus1=east kv=12.47 kvar=900
New CapControl.c capacitor=c element=Line.east type=kvar ptratio=1 ctratio=1 on=50 off=-50 deadtime=0
"""
"""An addition to it: a capacitor so large that its control switches it on and off for ever."""
PROTECTION = """
New Fuse.f monitoredobj=Line.spur ratedcurrent=12
New Recloser.r monitoredobj=Line.west phasetrip=6
New Relay.r monitoredobj=Line.east phasecurve=very_inv phasetrip=60
"""
"""Another addition: devices that hold at the stated load, and trip at twice that."""

_engine = cache(new_engine)


class Oracle:
    """One at a time. `wirings` gives each station's properties, such as "bus1=east phases=3 kv=12.47"."""

    def __init__(self, master, wirings=(), before=()):
        self.engine = engine = _engine()
        self.circuit, self.stations = engine.ActiveCircuit, len(wirings)
        engine(["Clear", "Set DefaultBaseFrequency=60", f'Redirect "{master}"', *before])
        engine(["Set MaxIterations=200 MaxControlIter=100", "Solve", "Set ControlMode=off Tolerance=1e-9"])
        for j, wiring in enumerate(wirings):
            engine(f"New Load.station{j} {wiring} kw=0 pf=1 status=fixed vminpu=0.5 vmaxpu=1.5")
        self.solve(np.zeros(self.stations))

    def solve(self, load_mw):
        self.engine([*(f"Load.station{j}.kw={1000 * float(mw)}" for j, mw in enumerate(load_mw)), "Solve"])
        assert self.circuit.Solution.Converged
        return self

    @property
    def voltage_pu(self):
        """To earth, by node."""
        return dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVmagPu, strict=True))

    @property
    def supplied_mw(self):
        return -self.circuit.TotalPower[0] / 1000

    def line_to_line_pu(self, name):
        return np.abs(self.circuit.Buses[name].puVLL.view(complex))

    def loading(self, elements):
        """The highest current of each, as a share of its normal rating."""
        found = dict(zip(self.circuit.PDElements.AllNames, self.circuit.PDElements.AllPctNorm(), strict=True))
        return np.array([found[name] for name in elements]) / 100

    def room(self, load_mw, v_min_pu=0.95, v_max_pu=1.05, rated=(), delta=()):
        """How far each limit is from being broken. The `delta` buses are judged line to line."""
        voltages = self.solve(load_mw).voltage_pu
        pu = [v for node, v in voltages.items() if node.partition(".")[0] not in delta]
        pu = np.concatenate([pu, *map(self.line_to_line_pu, delta)])
        return np.concatenate([pu - v_min_pu, v_max_pu - pu, 1 - self.loading(rated)])

    def room_at_every_corner(self, load_mw, **limits):
        """As `room`, with each subset of the stations switched off in turn."""
        corners = product((0, 1), repeat=len(load_mw))
        return np.min([self.room(load_mw * np.array(corner), **limits) for corner in corners], axis=0)

    def capacity_mw(self, most_mw=4.0, **limits):
        """Of a single station."""
        return brentq(lambda mw: self.room([mw], **limits).min(), 0, most_mw, xtol=1e-7)

    def most_mw(self, upper_mw, room=room, **limits):
        """The largest total load that sequential quadratic programming finds on true power flows."""
        found = minimize(
            lambda mw: -mw.sum(),
            0 * upper_mw,
            jac=lambda mw: -np.ones(len(mw)),
            bounds=[(0, mw) for mw in upper_mw],
            constraints={"type": "ineq", "fun": lambda mw: 10 * room(self, mw, **limits)},
            method="SLSQP",
            options={"eps": 1e-4, "ftol": 1e-5, "maxiter": 60},
        )
        assert room(self, found.x, **limits).min() > -2e-5, found.message
        return found.x
