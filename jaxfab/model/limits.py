"""The largest input that is taken. Times must add up within the simulator's 32-bit clock."""

FORMAT = 3  # the newest version of the files

MACHINES = 20_000
STEPS = 50_000
MACHINE_STEPS = 2_000  # steps for which one machine is qualified
QUALIFICATIONS = 10_000_000  # the same, summed over machines
LOTS = 1_000_000
MINUTES = 100_000_000  # the size of any time, and the horizon
FAR = 5 * 365 * 1440  # a time in a file that is this far from the horizon is taken for a slip
CALENDAR = 2 * FAR  # how far past the horizon a calendar reaches; after that its machines stay closed
JOB_MINUTES = 10_000_000  # one job's processing, and one conversion
CLOCK = 2**31 - 1  # any time in a schedule
MAINTENANCE_WINDOWS = 10_000_000  # within the horizon, over all machines
QUANTITY = 1_000_000_000  # units, tools, and the number of a step
CAPACITY = 1_000_000  # lots in one batch, and the count of a resource
OPEN_LIMITS = 16  # on one lot's waits at once, and likewise the steps to whose machines it is tied
CREWS = 256  # ways to meet one row's needs
LAG_DAYS = 1000
IMPORTANCE = 1_000_000
NAME_LENGTH = 255

FILE_BYTES = 256 * 2**20
SETTINGS_BYTES = 2**16
WORKBOOK_BYTES = 100 * 2**20  # once unpacked
FORMATTED_BYTES = 2**30  # with the empty cells that have a format
COMPRESSION = 100  # a workbook's unpacked size over its size; ordinary ones stay near 10
ROWS = 5_000_000
CALENDAR_ROWS = 100_000
CELLS = 50_000_000

FAULTS_SHOWN = 50
CYCLE_WEEKS = 12  # of a calendar. Larger numbers are more likely weeks of the year
