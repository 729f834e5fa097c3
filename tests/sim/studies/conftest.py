import pytest

from scenarios.reading.source import Source


@pytest.fixture(scope="session")
def small():
    """One interval with 24 EVs, and too few batteries at s2 for all those nearest to it."""
    settings = {"demand.count": 24, "stations.batteries": 10, "stations.2.batteries": 2, "scheduler.max_rounds": 8}
    return Source.read("lossy").override(settings)
