"""Limits on the size of input. The whole SPX chain is 2.5 MB, 17,000 rows and 16 columns."""

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 500_000
MAX_COLUMNS = 1_000
MAX_CELLS = 20_000_000
MAX_TITLE_ROWS = 100
