"""Read the rows of a Parquet file, with each cell as unambiguous text. Nested fields are joined with a dot."""

from pathlib import Path
from typing import Any, BinaryIO

from online.errors import InputError
from scenarios.reading.tables import limits
from scenarios.reading.tables.cells import Rows
from scenarios.reading.tables.numbers import unambiguous


def parquet_rows(file: BinaryIO, path: Path) -> Rows:
    """Yield the header, and then each record with its number from 1."""
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError as error:
        raise InputError(
            f"{path}: reading Parquet needs pyarrow; run `pip install 'gridswap[parquet]'`, or save it as CSV"
        ) from error
    try:
        source = ParquetFile(file)
        if source.metadata.num_rows > limits.MAX_LINES:
            raise InputError(f"{path}: over the limit of {limits.MAX_LINES:,} records; split the file")
        yield 0, [_header(field) for field in _flat(source.schema_arrow.empty_table()).schema]
        number = 0
        for batch in source.iter_batches(batch_size=4096):
            for cells in zip(*map(_texts, _flat(pa.Table.from_batches([batch])).columns), strict=True):
                yield (number := number + 1), list(cells)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: not a readable Parquet file; it may be damaged or cut short") from error


def _flat(table: Any) -> Any:
    while (flatter := table.flatten()).schema != table.schema:
        table = flatter
    return table


def _header(field: Any) -> str:
    """Return a field's name. A duration is stored as a count, so its unit is added."""
    from pyarrow import types

    return f"{field.name} ({field.type.unit})" if types.is_duration(field.type) else str(field.name)


def _texts(column: Any) -> list[str]:
    import pyarrow as pa

    try:
        cells: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return ["(not text or a number)"] * len(column)
    decimals = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    return list(map(unambiguous, cells)) if decimals else cells
