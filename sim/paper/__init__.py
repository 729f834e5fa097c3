"""The paper's numerical results, computed again and redrawn."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from online.protocol.codec import plain
from sim.paper import figures, results
from sim.records.csv_writer import csv_writer, replacing
from sim.records.folder import in_the_way

FORMAT = 1
_MARKER = "paper.json"


def reproduce(folder: Path, seed: int, *, force: bool = False) -> dict[str, Any]:
    """Write the figures, the exactness table and `paper.json`, and return the contents of `paper.json`."""
    pictures = [f"{name}.{kind}" for name in figures.NAMES for kind in ("png", "svg")]
    in_the_way(folder, [_MARKER, "exactness.csv", *pictures], marker=_MARKER, force=force)
    found = results.compute(seed)
    document: dict[str, Any] = plain(
        {
            "format": FORMAT,
            "seed": seed,
            "cases": {case.name: case.figures() for case in found.cases},
            "split_evs": [asdict(row) for row in found.splits],
            "exactness": [asdict(row) for row in found.exactness],
            "nearest_against_optimal": found.part_one_figures(),
        }
    )
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / _MARKER) as file:
        file.write(json.dumps(document, indent=2) + "\n")
    with csv_writer(folder / "exactness.csv", list(document["exactness"][0])) as write:
        for row in document["exactness"]:
            write(row.values())
    figures.save(found, folder)
    return document
