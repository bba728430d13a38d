"""The limits on input. Each is well above real use, and is checked before the work that it bounds."""

MAX_FILE_BYTES = 256 * 2**20  # also of a workbook, once unpacked
MAX_EXPANSION = 200  # of a large workbook's zip. Spreadsheets pack 5 to 30 times.
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 50_000_000

MAX_KEY_DEPTH = 32  # of TOML's tables and lists within each other
MAX_ROLES = 5_000_000
MAX_SHARES = 50_000_000  # agents times resources
MAX_NAME_BYTES = 200  # a name is a ZeroMQ routing id, which holds 255
MAX_FORMULA_CHARACTERS = 10_000
MAX_POINTS = 10_000  # of one cost in one resource
MAX_COEFFICIENTS = 50_000_000  # of costs that are given as points: agents times the most that one has
MAX_PROCESSES = 5000

MAX_PAIRS = 2_000_000
"""Of an agent and a server in a placement. Each agent may come to live anywhere, so it has a link to every server."""
