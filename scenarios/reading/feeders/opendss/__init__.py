"""Read an OpenDSS model."""

from pathlib import Path

from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.reading.feeders.opendss.describe import describe
from scenarios.reading.feeders.opendss.script import read_script


def read_opendss(path: Path) -> UnbalancedFeeder:
    return describe(path, read_script(path))
