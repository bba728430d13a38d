"""Limits on the size of input. Each is well above normal use, and is checked before the work that it bounds."""

MAX_FILE_BYTES = 256 * 2**20  # also applies to a workbook's uncompressed size
MAX_EXPANSION = 200  # the highest compression ratio of a large workbook; 5 to 30 is usual
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 50_000_000

MAX_KEY_DEPTH = 32  # how deeply TOML's tables and lists may be nested
MAX_ROLES = 5_000_000
MAX_SHARES = 50_000_000  # agents times resources
MAX_NAME_BYTES = 200  # a name is used as a ZeroMQ routing id, which holds 255 bytes
MAX_FORMULA_CHARACTERS = 10_000
MAX_POINTS = 10_000  # for one cost in one resource
MAX_COEFFICIENTS = 50_000_000  # for costs given as points: the number of agents times the most that any one has
MAX_PROCESSES = 5000

MAX_PAIRS = 2_000_000
"""The most agent-server pairs in a placement. Any agent may move to any server, so each pair needs a link."""
