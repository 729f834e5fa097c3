"""Draw an unbalanced OpenDSS feeder for the fault tester. Like the balanced ones, it is sized in chargers.

It has laterals of one or two phases, uneven loads and ratings, and may have a regulator, a switched capacitor, PV
and a delta system. Some are beyond a limit with no station load.
"""

from math import sqrt

_KV = 10
_AMPS_PER_KW = 1 / (sqrt(3) * _KV)


def put_on_opendss(dice, document):
    """Move the scenario's stations to a new feeder, and return that feeder's script."""
    room_kw = document["fleet"]["charge_kw"] * dice.among(4, 10, 25, 200)
    ohm = 30 * _KV**2 / room_kw  # Through this resistance, `room_kw` on three phases takes 3% off the voltage.
    script = [f"New Circuit.drawn basekv={_KV} pu={dice.among(1, 1, 1.02, 1.045, 0.955)} bus1=B1"]
    script.append(f"~ r1={ohm / 100} x1={ohm / 20} r0={ohm / 100} x0={ohm / 20}")
    phases, delta = {"B1": (1, 2, 3)}, set()
    for number in range(2, dice.randint(3, 9) + 1):
        bus, parent = f"B{number}", dice.choice(list(phases)[-3:])
        phases[bus], whole = phases[parent], len(phases[parent]) == 3 and parent not in delta
        if whole and dice.chance(0.4 if number == 2 else 0.1):
            script += _regulator(dice, parent, bus, room_kw)
        elif whole and dice.chance(0.1):
            delta.add(bus)
            script.append(_transformer(bus, 3, f"{parent} {bus}", _KV, dice.among(1, 3) * room_kw, 2))
            script.append("~ conns=[delta delta]")
        else:
            if parent in delta:
                delta.add(bus)
            elif dice.chance(0.35):
                phases[bus] = tuple(sorted(dice.sample(phases[bus], min(dice.among(1, 1, 2), len(phases[bus])))))
            script.append(_line(dice, parent, bus, phases[bus], ohm, room_kw))
    share = dice.among(0.3, 0.6, 0.6, 1.2) / (len(phases) - 1)
    for bus in list(phases)[1:]:
        script += _loads(dice, bus, phases[bus], bus in delta, share * room_kw)
    script += _devices(dice, [bus for bus in phases if len(phases[bus]) == 3 and bus not in delta], room_kw)

    for station in document["stations"]:
        bus = dice.choice(list(phases))
        nodes = dice.sample(phases[bus], min(dice.among(0, 0, 2, 2 if bus in delta else 1), len(phases[bus])))
        station["bus"] = ".".join([dice.among(bus, bus.lower()), *map(str, nodes)])
    document["grid"]["feeder"] = "feeder/Master.dss"
    if dice.chance(0.2):
        document["grid"] |= {"v_allowance_pu": dice.among(0, 0.01), "line_allowance": dice.among(0, 0.2)}
    if dice.chance(0.15):
        document["grid"] |= {"v_min_pu": dice.among(0.9, 0.97), "line_limit_scale": dice.among(0.5, 1.5)}
    if dice.chance(0.6):
        room_mw, cost = room_kw / 1000, [1000 * dice.among(0, 5, 50) / room_kw, dice.between(10, 60)]
        limits = {"p_min_mw": -100 * room_mw, "p_max_mw": dice.among(1.5, 100) * room_mw}
        document["generators"] = [{"bus": "B1", **limits, "cost": cost}]
    return "\n".join([*script, f"Set VoltageBases=[{_KV}]", "CalcVoltageBases", "Solve", ""])


def _transformer(name, phases, buses, kv, kva, reactance):
    ratings = f"kvs=[{kv} {kv}] kvas=[{kva} {kva}] xhl={reactance} %loadloss={reactance / 5}"
    return f"New Transformer.{name} phases={phases} buses=[{buses}] {ratings}"


def _regulator(dice, parent, bus, room_kw):
    """One for all three phases, or one for each."""
    control = f"winding=2 vreg={dice.among(100, 102, 104.5)} band={dice.among(1, 2)} ptratio={10 * _KV / sqrt(3)}"
    units = [(bus, 3, f"{parent} {bus}", _KV, 30 * room_kw)]
    if dice.chance(0.5):
        units = [(f"{bus}_{n}", 1, f"{parent}.{n} {bus}.{n}", _KV / sqrt(3), 10 * room_kw) for n in (1, 2, 3)]
    controls = [f"New RegControl.{name} transformer={name} {control}" for name, *_ in units]
    return [*(_transformer(*unit, 1) for unit in units), *controls]


def _line(dice, parent, bus, phases, ohm, room_kw):
    nodes, r = "".join(f".{n}" for n in phases), ohm * dice.between(0.1, 0.7)
    x, earth = r * dice.between(0.3, 2), dice.between(1.5, 3.5)
    rating = f" normamps={_AMPS_PER_KW * room_kw * dice.among(0.1, 0.7, 1, 2)}" * dice.chance(0.3)
    ends = f"phases={len(phases)} bus1={parent}{nodes} bus2={bus}{nodes}"
    return f"New Line.{bus} {ends} r1={r} x1={x} r0={earth * r} x0={earth * x} c1=0 c0=0{rating}"


def _loads(dice, bus, phases, is_delta, kw):
    for n in phases:
        wiring = f"{bus}.{n}.{n % 3 + 1} conn=delta kV={_KV}" if is_delta else f"{bus}.{n} kV={_KV / sqrt(3)}"
        size = f"kW={kw / 3 * dice.between(0.05, 1)} pf=0.95 model={dice.among(1, 1, 2, 5)}"
        yield f"New Load.{bus}_{n} phases=1 bus1={wiring} {size}"


def _devices(dice, buses, room_kw):
    if dice.chance(0.3):
        kw = room_kw * dice.between(0.1, 2)
        yield f"New PVSystem.pv bus1={dice.choice(buses)} kV={_KV} Pmpp={kw} kVA={1.1 * kw}"
    if dice.chance(0.25):
        yield f"New Capacitor.bank bus1={dice.choice(buses)} kV={_KV} kvar={room_kw * dice.between(0.02, 0.3)}"
        if dice.chance(0.5):
            control = f"type=voltage on=99 off=103 ptratio={10 * _KV / sqrt(3)}"
            yield f"New CapControl.bank capacitor=bank element=Capacitor.bank {control}"
