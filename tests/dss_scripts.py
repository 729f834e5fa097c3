"""A small generated OpenDSS circuit, and the means to compare the script reader with OpenDSS's own Compile."""

import numpy as np

from online.utility.unbalanced.engine import new_engine, run
from scenarios.reading.feeders.opendss.script import read_script

CIRCUIT = """Clear
New Circuit.small basekv=12.47
New Transformer.t buses=[sourcebus a] kvs=[12.47 12.47] kvas=[5000 5000] xhl=1
New RegControl.r transformer=t winding=2 vreg=123 ptratio=60 band=1
New Line.one bus1=a bus2=b length=20
New Line.two bus1=b bus2=c length=10
New Load.x bus1=b kv=12.47 kw=1000
New Load.y bus1=c.1 phases=1 kv=7.2 kw=300
Set voltagebases=[12.47]
CalcVoltageBases
"""
"""Ten lines, so whatever follows starts on line 11."""


def write(folder, files):
    """Write files by relative path, and return the first."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files))


def master(folder, more=""):
    return write(folder, {"master.dss": CIRCUIT + more + "\n"})


def built(path):
    run(engine := new_engine(), read_script(path).commands)
    return engine


def compiled(path):
    """The script carried out by OpenDSS itself, which may write files beside it."""
    engine = new_engine()
    engine.Text.Command = f'Compile "{path}"'
    return engine


def voltages(engine):
    engine.Text.Command = "Solve"
    circuit = engine.ActiveCircuit
    return dict(zip(circuit.AllNodeNames, np.array(circuit.AllBusVolts).view(complex), strict=True))


def texts(path):
    return [command.text for command in read_script(path).commands]
