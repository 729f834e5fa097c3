"""Read any table that a user supplies: CSV, TSV, JSON, GeoJSON, xlsx or Parquet, packed or not.

    table = read_table(path, [Column("bus", ("node",), required=True), Column("p_mw", units=["MW"])])
    for row, (bus, p_mw) in enumerate(zip(table.labels("bus"), table.numbers("p_mw", default=0.0))):
        if p_mw < 0:
            raise table.error(row, "p_mw", "is negative")

The reader detects whatever the file's content shows. If a file could be read in two ways, the reader raises an
`InputError` that names the field of `Dialect` to set. If one way is by far the usual one, it takes that way and
records the assumption in `InputTable.notes`.
"""

from scenarios.reading.tables.column import Column
from scenarios.reading.tables.dialect import Dialect
from scenarios.reading.tables.read import read_table
from scenarios.reading.tables.table import InputTable
from scenarios.reading.tables.text_table import Strings
from scenarios.reading.tables.times import Times, read_times

__all__ = ["Column", "Dialect", "InputTable", "Strings", "Times", "read_table", "read_times"]
