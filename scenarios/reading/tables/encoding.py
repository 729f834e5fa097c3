"""Open a table file as text: unpack it, enforce the size limits and find the character encoding."""

import codecs
import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from online.errors import InputError
from scenarios.reading.tables import limits
from scenarios.reading.tables.codepage import guess_code_page

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NON_ASCII_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff](?:[A-Za-z\x80-\xff]|(?<=[\x80-\xff])[@-~])*")


def open_bytes(path: Path) -> BinaryIO:
    """Open the file for reading bytes, and unpack it if it is gzip or a zip of one file, whatever its name."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if len(names) == 1:
                try:
                    return cast(BinaryIO, archive.open(names[0]))
                except RuntimeError as error:
                    raise InputError(f"{path}: the archive is encrypted or packed oddly; unpack it") from error
    return cast(BinaryIO, gzip.open(path)) if magic[:2] == b"\x1f\x8b" else path.open("rb")


def open_text(path: Path, encoding: str | None, notes: list[str]) -> io.TextIOWrapper:
    """Open the file as text with its line endings kept, after checking that it decodes and is within limits."""
    with open_bytes(path) as file:
        head = file.read(4096)
    chosen = unicode_encoding(head, encoding)
    try:
        "".encode(chosen)
        bad_line = _first_undecodable_line(path, chosen)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path}: `encoding` = {chosen!r} is not an encoding that can read it") from error
    if bad_line and chosen == "utf-8" and not encoding and (guess := guess_code_page(_non_ascii_words(path))):
        chosen, example = guess
        bad_line = _first_undecodable_line(path, chosen)
        notes.append(f"{path}: not UTF-8, so read as {chosen}, which gives {example!r} (see `encoding`)")
    if bad_line:
        raise InputError(f"{path}, line {bad_line}: not {chosen} text; set `encoding` (cp1252, gbk, cp949, ...)")
    return io.TextIOWrapper(open_bytes(path), encoding=chosen, newline="")


def unicode_encoding(head: bytes, stated: str | None = None) -> str:
    """The encoding that a byte-order mark gives, else the stated one, else the Unicode that `head` shows."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)
    return marked or stated or _wide_encoding(head) or "utf-8"


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 without a byte-order mark, by the zero bytes around digits and separators."""
    zero = [head[start::4].count(0) > len(head) / 8 for start in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zero[0], zero[1], zero[2], zero[3]))


def _blocks(path: Path) -> Iterator[bytes]:
    too_large = InputError(f"{path}: over the limit of {limits.MAX_BYTES:,} bytes; split the file")
    if path.stat().st_size > limits.MAX_BYTES:
        raise too_large
    with open_bytes(path) as file:
        while block := file.read(limits.MAX_LINE_BYTES):
            if file.tell() > limits.MAX_BYTES:
                raise too_large
            yield block
    yield b""


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    """Return the first line that does not decode, if any. This pass also refuses binary or oversized files."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line, unbroken, longest = 1, 0, 0
    for block in _blocks(path):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        breaks = text.count("\n") or text.count("\r")
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise InputError(f"{path}, line {line}: binary data; a table is CSV, TSV, JSON, xlsx or Parquet")
        # A JSON document is often all on one line.
        longest = longest or (limits.MAX_JSON_BYTES if text.lstrip()[:1] in ("{", "[") else limits.MAX_LINE_BYTES)
        if (unbroken := 0 if breaks else unbroken + len(block)) >= longest:
            raise InputError(f"{path}, line {line}: over the limit of {longest:,} bytes for one line")
        line += breaks
        if line > limits.MAX_LINES + 1:
            raise InputError(f"{path}: over the limit of {limits.MAX_LINES:,} lines; split the file")
    return None


def _non_ascii_words(path: Path) -> list[bytes]:
    """Return a sample of the words that have a byte above 127."""
    words: dict[bytes, None] = {}
    for block in _blocks(path):
        if not block.isascii():
            words.update(dict.fromkeys(word[:200] for word in _NON_ASCII_WORD.findall(block)))
        if len(words) > 1000:
            break
    return list(words)[:1000]
