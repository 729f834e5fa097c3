"""A party's own log of what it saw, for `--diary`, so that an audit need not take the operator's word."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from online.errors import InputError
from online.protocol.codec import plain

FORMAT = 1
_HEADER = json.dumps({"note": "diary", "format": FORMAT}).encode() + b"\n"

Write: TypeAlias = Callable[..., None]


@contextmanager
def party_log(path: Path | None) -> Iterator[Write]:
    """Yield `write(note, **values)`. Each call appends a JSON line in one unbuffered write."""
    if path is None:
        yield lambda *_, **__: None
        return
    with path.open("a+b", buffering=0) as file:
        file.seek(0)
        if not (head := file.read(len(_HEADER))):
            file.write(_HEADER)
        elif head != _HEADER:
            raise InputError(f"{path}: it is not a diary of format {FORMAT}; name another --diary")

        def write(note: str, **values: Any) -> None:
            file.write(json.dumps({"note": note, **plain(values)}, separators=(",", ":")).encode() + b"\n")

        yield write


def read_party_log(path: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in path.read_bytes().splitlines(keepends=True) if line.endswith(b"\n")]
