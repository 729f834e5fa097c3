"""Limits on the size of a table. Each is far above real use, and is checked before the costly work."""

MAX_BYTES = 4 * 2**30
"""The largest text file, after unpacking."""
MAX_LINES = 10_000_000
MAX_LINE_BYTES = 2**20
MAX_COLUMNS = 2_000
MAX_WORKBOOK_BYTES = 2**30
"""The largest xlsx file, after unpacking."""
MAX_JSON_BYTES = 2**28
"""The largest JSON document, which is held in memory whole."""
MAX_SHEET_ROWS = 2**20
"""Excel's own limit."""
HEADER_LINES = 200
"""The header must be within this many lines of the top."""
FOOTER_LINES = 200
"""The longest legend below a table."""
