"""Print a pin to the lowest allowed version of each package that a user may install with gridswap."""

import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name not in ("test", "dev")]
for requirement in chain(project["dependencies"], *extras):
    name, _, lowest = requirement.partition(">=")
    if lowest:
        print(f"{name.partition('[')[0]}=={lowest}")
