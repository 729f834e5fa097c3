"""docs/scenario.md against the schema."""

import re
import tomllib
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from scenarios import bundled
from scenarios.reading.load import load
from scenarios.reading.schema import Config, TableFile
from scenarios.reading.source import Source, parse_value

MANUAL = (Path(__file__).parents[3] / "docs/scenario.md").read_text(encoding="utf-8")


def table_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def schema_keys(model=Config, table=""):
    for name, field in model.model_fields.items():
        if (inner := table_in(field.annotation)) and not issubclass(inner, TableFile):
            yield from schema_keys(inner, f"{table}{name}.")
        elif name not in ("stations_file", "energy_file"):
            yield f"{table}{name}", field


def documented_keys():
    for section in MANUAL.split("\n## ")[1:]:
        heading, _, body = section.partition("\n")
        if heading == "Top level" or heading.startswith("`["):
            table = "" if heading == "Top level" else heading.strip("`[]") + "."
            for keys, default in re.findall(r"^\| (`.*?) \| (.*?) \|", body, flags=re.M):
                yield from ((table + key, default) for key in re.findall(r"`(\w+)`", keys))


def test_every_key_is_listed_with_its_default():
    schema, documented = dict(schema_keys()), dict(documented_keys())
    assert documented.keys() == schema.keys()
    for key, field in schema.items():
        assert (documented[key] == "required") == field.is_required(), key
        if documented[key].startswith("`"):
            assert parse_value(documented[key].strip("`")) == field.default, key
        elif not field.is_required() and not key.endswith(("from_min", "until_min")):
            assert field.get_default(call_default_factory=True) in (None, {}), key


def test_every_bundled_scenario_is_described():
    assert all(f"`{name}`" in MANUAL for name in bundled.scenarios())


def test_the_first_example_loads_with_no_note():
    document = tomllib.loads(re.search(r"```toml\n(.*?)```", MANUAL, flags=re.S)[1])
    scenario = load(Source("example", document, Path()))
    assert (scenario.intervals, scenario.notes) == (96, ())
