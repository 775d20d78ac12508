"""How much input is too much. Ids, rankings and events have their limits in `events/types.py`."""

MB = 1_000_000

MAX_ROWS = 500_000_000
MAX_COLUMNS = 10_000
MAX_LINE_BYTES = 1 * MB
MAX_DOCUMENT_BYTES = 64 * MB
"""Of what is parsed in one piece: a graph file, or one JSON object that holds a whole table."""
MAX_ELEMENTS = 3_000_000
"""Of XML, or lines of GDF. A real file reaches `MAX_DOCUMENT_BYTES` first."""
MAX_LINE_NUMBER = 2**31 - 1
MAX_WORKBOOK_BYTES = 512 * MB
"""After decompression."""
MAX_CELLS = 20_000_000
"""In the rectangle from A1 to a sheet's last row and column, all of which the reader allocates."""
MAX_EXPANSION = 200
"""How many times its size a compressed file may grow. Real exports grow 3 to 30 times."""
EXPANSION_WINDOW = 8 * MB
"""Growth is measured over stretches this long, so an ordinary start cannot hide a bomb."""
HEADER_LINES = 200
"""How far down a header is looked for."""
