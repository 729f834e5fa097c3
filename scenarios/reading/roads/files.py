"""Open a map that may be compressed, and stream its XML without expanding or fetching anything."""

import bz2
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast
from xml.parsers import expat

from online.errors import InputError
from scenarios.reading.tables.encoding import open_bytes

_BLOCK_BYTES = 2**16
_LONGEST_RUN_BYTES = 2**24
"""The most that may pass with no new element. A small archive could otherwise fill the memory with one text."""


class XmlElement(NamedTuple):
    name: str
    """It has no namespace prefix."""
    attributes: dict[str, str]
    line: int
    depth: int
    """The root is at depth 0."""
    text: list[str]
    """The pieces of text between its start and the next element's."""


def open_map(path: Path) -> BinaryIO:
    """Open the file for reading bytes, and unpack it if it is bzip2, gzip or a zip of one file."""
    with path.open("rb") as file:
        magic = file.read(3)
    return cast(BinaryIO, bz2.open(path)) if magic == b"BZh" else open_bytes(path)


def xml_root(path: Path) -> str:
    with closing(xml_elements(path)) as elements:
        return next(elements).name


def xml_elements(path: Path) -> Generator[XmlElement, None, None]:
    """Yield the elements in the order in which they start. Only a block of the file is in memory at a time."""
    parser = expat.ParserCreate()
    ready: list[XmlElement] = []
    depth = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        ready.append(XmlElement(name.rpartition(":")[2], attributes, parser.CurrentLineNumber, depth, []))
        depth += 1

    def end(_name: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse_entity(*_declaration: object) -> None:
        raise ValueError("it declares an entity, which no map needs")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: ready[-1].text.append(text)
    parser.EntityDeclHandler = refuse_entity
    with open_map(path) as file:
        run_bytes = 0
        while True:
            block, waiting = file.read(_BLOCK_BYTES), len(ready)
            try:
                parser.Parse(block, not block)
            except (expat.ExpatError, ValueError, LookupError) as error:
                cause = expat.ErrorString(error.code) if isinstance(error, expat.ExpatError) else f"{error!s:.60}"
                cause = cause if block else "the file is cut short"
                raise InputError(f"{path}, line {parser.CurrentLineNumber}: unreadable XML: {cause}") from error
            if not block:
                break
            run_bytes = 0 if len(ready) > waiting else run_bytes + len(block)
            if run_bytes > _LONGEST_RUN_BYTES:
                raise InputError(
                    f"{path}, line {parser.CurrentLineNumber}: "
                    f"over the limit of {_LONGEST_RUN_BYTES:,} bytes for one element"
                )
            yield from ready[:-1]  # The last one may have more text in the next block.
            del ready[:-1]
    yield from ready
