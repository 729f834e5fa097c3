"""Join a station or PV to an unbalanced feeder, at a bus that is written as OpenDSS writes it."""

from math import sqrt

from online.errors import InputError
from online.utility.unbalanced.feeder import Connection, UnbalancedFeeder
from scenarios.reading.validation import suggestion


def connect(feeder: UnbalancedFeeder, text: str | None, where: str) -> Connection:
    """ "671" takes all of that bus's phases, "671.2" one phase, and "671.1.3" lies across two.

    `where` starts the message of an error.
    """
    if text is None:
        raise InputError(f"{where}: bus is missing")
    name, *nodes = text.strip().lower().split(".")
    if name not in feeder.index:
        hint = suggestion(name, feeder.index) or f"its buses run from {feeder.buses[0].id} to {feeder.buses[-1].id}"
        raise InputError(f"{where}: bus {name} is not on the feeder; {hint}")
    bus = feeder.buses[feeder.index[name]]
    if not bus.phases:
        raise InputError(f"{where}: bus {name} is dead, since nothing joins it to the source")
    live = [str(phase) for phase in bus.phases]
    if len(nodes) > 1 and bus.neutral is not None and nodes[-1] == str(bus.neutral):
        nodes.pop()
    nodes = nodes or live
    if not set(nodes) <= set(live) or len(set(nodes)) < len(nodes) or len(nodes) > 3:
        raise InputError(f"{where}: bus {text} must name up to three of that bus's phases, which are {', '.join(live)}")
    if len(nodes) == 1 and bus.neutral is None:
        raise InputError(
            f"{where}: bus {name} is on a delta system, with no neutral; for a single-phase load write "
            f'"{name}.{live[0]}.{live[1]}"'
        )
    wye = len(nodes) != 2 and bus.neutral is not None
    terminal = ".".join([name, *nodes, *[str(bus.neutral)] * wye])
    phases, kv = 3 if len(nodes) == 3 else 1, bus.kv / sqrt(3) if len(nodes) == 1 else bus.kv
    return Connection(feeder.index[name], f'phases={phases} bus1="{terminal}" conn={"wye" if wye else "delta"} kV={kv!r}')
