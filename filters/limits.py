"""The largest inputs that are taken. Each is far above real use, and checked before memory is allocated."""

LINES = 500
ORIGINS = 6_000
DEVELOPMENTS = 1_200
PARTICLES = 1_000_000
SCENARIOS = 1_000_000
QUANTILES = 999
CELLS = 5_000_000
ROWS = 100_000_000
SHEET_CELLS = 50_000_000
FILE_BYTES = 4 * 2**30
WORKBOOK_BYTES = 2**30
NAME_LENGTH = 200
AMOUNT = 1e30
STATE_BYTES = 8 * 2**30
