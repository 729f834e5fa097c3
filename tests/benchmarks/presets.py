"""The round trips that the network presets give. Prints the table in docs/faults.md."""

import numpy as np

from scenarios.reading.load import load
from scenarios.reading.schema import PRESETS
from scenarios.reading.source import Source
from sim.world.channel import LOST, FaultyChannel

LINKS, ROUNDS = 20_000, 50


def round_trips_ms(preset):
    """Round by link; NaN if either message is lost."""
    model = FaultyChannel(load(Source.read("paper-i").override({"network.preset": preset}), need_time=False))
    down, up = (
        np.array([model(kind, 0, n, np.arange(LINKS), np.zeros(LINKS)).delay_ms for n in range(ROUNDS)])
        for kind in ("prices", "reply")
    )
    return np.where((down == LOST) | (up == LOST), np.nan, down + up)


if __name__ == "__main__":
    print("| Preset | Lost | Median | 99th percentile | Over 1 s | Mean run over 1 s |\n" + "|---" * 6 + "|")
    for name in PRESETS:
        trip_ms = round_trips_ms(name)
        slow, (median, tail) = trip_ms > 1000, np.nanquantile(trip_ms, [0.5, 0.99])
        run = slow[:-1].sum() / (slow[:-1] & ~slow[1:]).sum()
        print(
            f"| `{name}` | {np.isnan(trip_ms).mean():.1%} | {median:,.0f} ms | {tail:,.0f} ms "
            f"| {slow.sum() / np.isfinite(trip_ms).sum():.2%} | {run:.1f} |"
        )
