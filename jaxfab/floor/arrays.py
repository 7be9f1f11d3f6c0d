"""A factory as arrays. They are arguments of compiled programs, so factories of a size share one.

Row 0 of steps, setups and lots stands for "none". Lists of uneven length lie end to end in one array.
Shapes: M machines, S steps, Q qualifications, L lots, W the most steps that one machine can do,
A actions that start a job.
"""

from typing import NamedTuple

from jax import Array

NEVER = 2**30 - 1  # later than any minute, and still safe to add a job to
CANDIDATES = 3  # lots that a step offers at most, where lots may overtake
PAGES = 2048  # of a calendar's index
RUN, PAUSE, AVOID = range(3)  # places in `WHEN_CLOSED`


class Machines(NamedTuple):
    first_qualification: Array  # (M,)
    qualification_count: Array  # (M,) the next two rows stand for no setup and for its starting setup
    station: Array  # (M,) machines with the same steps form a station
    available: Array  # (M,)
    converted: Array  # (M,) minutes of conversion begun in the first shift before minute 0's turn
    windows: Array  # (M,) first of its maintenance rows
    window_count: Array  # (M,)
    settled: Array  # (M,) from this minute on, its maintenance only repeats
    cycle: Array  # (M,) minutes after which it has repeated
    failure_rate: Array  # (M,) candidate failures a minute


class Qualifications(NamedTuple):
    """A step that a machine can do, and so a setup that it can hold. Its slot is its place among those."""

    step: Array  # (Q,)
    setup: Array  # (Q,)
    column: Array  # (Q,) of this machine's minutes, in a lot's block of `ProcessingTimes.minutes`
    conversions: Array  # (Q,) where the minutes from this setup to each slot begin in `conversions`
    strike: Array  # (Q,) chance that a candidate failure strikes
    repair: Array  # (Q,) mean minutes of repair


class Steps(NamedTuple):
    setup: Array  # (S,)
    operation: Array  # (S,)
    product: Array  # (S,)
    first: Array  # (S,) of its route
    previous: Array  # (S,)
    following: Array  # (S,)
    to_go: Array  # (S,) steps from this one to the end
    work_column: Array  # (S,) of the work ahead in a lot's block; the column before is that after this step
    tools: Array  # (S,) first of its setup's tools
    tool_count: Array  # (S,) 0: no limit
    eligible: Array  # (S,) first of its eligible machines
    eligible_count: Array  # (S,)
    shares: Array  # (S,) first of its shares; the largest comes first
    share_count: Array  # (S,)
    conversion: Array  # (S,) mean minutes of converting to it, on its first machine


class EligibleMachines(NamedTuple):
    machine: Array  # (Q,) in file order
    slot: Array  # (Q,) of the step on that machine


class Shares(NamedTuple):
    """How a step's work is expected to spread over stations."""

    station: Array  # (Q,)
    weight: Array  # (Q,) minutes for each machine of the station, per minute on the fastest machine


class Windows(NamedTuple):
    start: Array  # (maintenance rows,)
    minutes: Array  # (maintenance rows,)
    every: Array  # (maintenance rows,) 0: once


class Calendars(NamedTuple):
    """The open stretches of C calendars, end to end. An index leads to within a few rows of any time."""

    opens: Array  # (stretches,)
    closes: Array  # (stretches,)
    before: Array  # (stretches,) open minutes before it
    by_minute: Array  # (C x PAGES,) the first row that a page of the clock may need
    by_count: Array  # (C x PAGES,) the same for a page of open minutes
    page_bits: Array  # () a page is 2 ** page_bits minutes


class ProcessingTimes(NamedTuple):
    """What the lots of any episode take."""

    minutes: Array  # (cells,) a block for each kind of lot, whose columns steps and qualifications name
    typical_job: Array  # () mean minutes of a job on its fastest machine: the unit of time in observations
    typical_route: Array  # () mean minutes of work in a lot


class Objective(NamedTuple):
    """What each figure costs: see `sim/scoring.py`."""

    late: Array  # () for the share of lots that are late
    tardiness: Array  # () for each typical lot's work of tardiness per lot
    makespan: Array  # () for a book's makespan over its rough lower bound


class PlantMachines(NamedTuple):
    calendar: Array  # (M,)
    capacity: Array  # (M,) lots in a run
    open_share: Array  # (M,) of its time


class PlantQualifications(NamedTuple):
    when_closed: Array  # (Q,) RUN, PAUSE or AVOID
    lag: Array  # (Q,) minutes
    batch: Array  # (Q,) the same for those that share runs: one batch name, `when_closed` and set of needs
    needs: Array  # (Q,) first of its rows in `PlantArrays.needs`
    need_count: Array  # (Q,)


class PlantSteps(NamedTuple):
    calendar: Array  # (S,) of its most open machine
    unattended: Array  # (S,) whether it runs on there after closing
    lag: Array  # (S,) the shortest
    lag_ahead: Array  # (S,) the sum of those from here to the end of the route
    batched: Array  # (S,) whether any of its machines takes several lots


class Resources(NamedTuple):
    units: Array  # (resources,) first of its units
    unit_count: Array  # (resources,)
    whole_job: Array  # (resources,) whether it is held to the job's end, and not only for the conversion


class PlantLots(NamedTuple):
    """Which lots wait for which. In drawn episodes none does."""

    successors: Array  # (L,) first of the rows in `PlantArrays.successors` that wait for it
    successor_count: Array  # (L,)
    awaited: Array  # (L,) how many it waits for
    order: Array  # (L,) all lots, each after those that wait for it


class PlantArrays(NamedTuple):
    """What an ordinary plant adds to the paper's rules: calendars, lags, runs, resources and waiting lots."""

    calendars: Calendars
    machines: PlantMachines
    qualifications: PlantQualifications
    steps: PlantSteps
    resources: Resources
    lots: PlantLots
    needs: Array  # (needs,) resources
    units: Array  # (units,) 0: when each is free
    successors: Array  # (pairs,) lots
    convert_ahead: Array  # ()
    pace: Array  # () minutes of the clock for each open minute of the mean machine; 1 if none ever closes


class FactoryArrays(NamedTuple):
    machines: Machines
    qualifications: Qualifications
    steps: Steps
    eligible: EligibleMachines
    shares: Shares
    windows: Windows
    times: ProcessingTimes
    conversions: Array  # (cells,)
    station_size: Array  # (M,)
    slots: Array  # (W,) 0, 1, 2...
    actions: Array  # (A,) 0, 1, 2...: slot + W x the number of the candidate lot
    tools: Array  # (tools,) -1: all are free until an episode hands them out
    first_tool: Array  # (M,) the tool of each machine's starting setup, or -1
    operation_size: Array  # (operations,) machines that serve each operation
    machine_count: Array  # ()
    step_count: Array  # () with row 0
    operation_count: Array  # ()
    shift: Array  # () minutes
    decision: Array  # () minutes
    horizon: Array  # () minutes
    conversion_limit: Array  # ()
    overtaking: Array  # () whether a machine may take any waiting lot, and not only the first
    objective: Objective
    plant: PlantArrays | None = None  # None where none of it is used, so that no code is compiled for it

    @property
    def pace(self) -> Array | float:
        """Times minutes of work, it gives about the time that they take on the clock."""
        return self.plant.pace if self.plant else 1.0


class LotArrays(NamedTuple):
    """An episode's lots. Each queue's lots should come roughly in order of release, for speed."""

    step: Array  # (L,) at which it starts; 0 pads
    release: Array  # (L,)
    due: Array  # (L,) NEVER: none
    row: Array  # (L,) in the order book
    block: Array  # (L,) where its kind's block begins in `ProcessingTimes.minutes`
    importance: Array  # (L,)
