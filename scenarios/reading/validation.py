"""Turn pydantic's complaints into one short line that names the key."""

import difflib
from collections.abc import Iterable
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from online.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def suggestion(word: str, known: Iterable[str]) -> str | None:
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    return f"did you mean {by_lower[close[0]]}?" if close else None


def validate(model: type[Model], data: Any, where: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also makes the right one missing, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = error["loc"]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in place)
    key = key.replace("stations_file", "stations")
    if error["type"] == "extra_forbidden":
        raise InputError(f"{where}: unknown key {key}; {_nearest_key(model, place)}")
    if error["type"] == "missing":
        raise InputError(f"{where}: {key} is missing")
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        wanted = "should be a table" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
        cause = f"{wanted[0].lower()}{wanted[1:]} (it is {error['input']!r:.60})"
    raise InputError(f"{where}: {key}: {cause}" if key else f"{where}: {cause}")


def _section(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section, get_args(annotation))), None)


def _nearest_key(root: type[BaseModel], place: tuple[int | str, ...]) -> str:
    model, word = root, str(place[-1])
    for part in place[:-1]:
        if isinstance(part, str):
            model = _section(model.model_fields[part].annotation) or model
    for table, field in root.model_fields.items():
        if (section := _section(field.annotation)) and word in section.model_fields:
            return f"did you mean {table.removesuffix('_file')}.{word}?"
    keys = [key for key in model.model_fields if key != "stations_file"]
    return suggestion(word, keys) or f"the keys here are {', '.join(keys)}"
