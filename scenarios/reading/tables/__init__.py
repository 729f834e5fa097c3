"""One reader for every table that a user hands over: CSV, TSV, JSON Lines or xlsx, gzipped or not.

    table = read_table(path, [Column("bus", ("node",), required=True), Column("p_mw", scaled={"p_kw": 1e-3})])
    for row, (bus, p_mw) in enumerate(zip(table.labels("bus"), table.numbers("p_mw", default=0.0))):
        if p_mw < 0:
            raise table.error(row, "p_mw", "is negative")

What the file itself settles is detected. What it leaves open is either an `InputError` that names the
field of `Dialect` to set, or, where one reading is by far the usual one, an entry in `Table.notes`.
"""

from scenarios.reading.tables.dialect import Dialect
from scenarios.reading.tables.header import Column
from scenarios.reading.tables.read import read_table
from scenarios.reading.tables.table import Strings, Table
from scenarios.reading.tables.times import Times, read_times

__all__ = ["Column", "Dialect", "Strings", "Table", "Times", "read_table", "read_times"]
