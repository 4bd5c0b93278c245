"""The largest input that is accepted. Anything past these is refused before it is allocated."""

MAX_UAVS = 20_000
MAX_STEPS = 20_000
MAX_UAV_STEPS = 16_000_000
"""UAVs times steps, which sets a plan's memory. Ten minutes of 5,000 UAVs at 5 Hz are within."""
MAX_OBSTACLES = 20_000
MAX_CORNERS = 10_000
"""Of all polygons of a fence together."""
MAX_VIA = 200
MAX_POSITIONS = 500_000
"""The rows of all starts, formations, goals and tracks."""
MAX_FRAMES = 20_000
MAX_MOVING_SLOTS = 10_000_000
"""A formation's slots times the rows of its track."""
MAX_PATH_ROWS = 100_000_000
"""Of all paths in one file: ten minutes of 5,000 drones at 30 frames a second."""

MAX_TEXT_BYTES = 64 * 2**20
"""Of a scenario, and of the tables that it names, taken together."""
MAX_TABLE_LINES = 1_100_000
"""A spreadsheet may save all of its empty rows."""
MAX_TABLE_WIDTH = 20_000
MAX_VALUES = 3_000_000
"""Keys, numbers and lists in one YAML document, with aliases written out."""
MAX_DEPTH = 16
MAX_NESTING = 64
"""Of JSON and XML from other tools, which nest deeper than a scenario does."""

# Past these, squares and exponentials in the planner would overflow or lose every digit.
SIZES = (1e-9, 1e9)
"""The least positive and the greatest length, speed or acceleration."""
WEIGHTS = (1e-30, 1e30)
HORIZONS = (1e-3, 1e6)
