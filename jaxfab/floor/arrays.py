"""A factory as arrays. They are arguments of compiled programs, so factories of a size share one.

Row 0 of steps, setups and lots stands for "none". Lists of uneven length lie end to end in one array.
Shapes: M machines, S steps, Q qualifications, L lots, W the most steps that one machine can do,
E pairs of a step and a machine that can do it, A actions that start a job.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array

from jaxfab.xla.padding import on_host

if TYPE_CHECKING:
    from jaxfab.floor.batches import Batches, BatchSizes, Loads
    from jaxfab.floor.campaigns import Campaigns
    from jaxfab.floor.chance import Chance
    from jaxfab.floor.failures import Failures
    from jaxfab.floor.hours import Calendars, WorkingHours
    from jaxfab.floor.lags import LagDays, Lags
    from jaxfab.floor.maintenance import Windows
    from jaxfab.floor.people import People
    from jaxfab.floor.precedence import Precedence
    from jaxfab.floor.releases import Releases
    from jaxfab.floor.resources import Resources
    from jaxfab.floor.ties import Ties
    from jaxfab.floor.tools import Tools
    from jaxfab.floor.upkeep import Upkeep
    from jaxfab.floor.waits import WaitLimits

NEVER = 2**30 - 1  # later than any minute, and still safe to add a job to
CANDIDATES = 3  # lots that a step offers at most, where lots may overtake


class Machines(NamedTuple):
    first_qualification: Array  # (M,)
    qualification_count: Array  # (M,) the next two rows stand for no setup and for its starting setup
    first_draw: Array  # (M,) numbers its qualifications' draws, which no other machine shares
    station: Array  # (M,) machines with the same steps form a station
    available: Array  # (M,)
    converted: Array  # (M,) minutes of conversion begun in the first shift before minute 0's turn
    settled: Array  # (M,) from this minute on, its maintenance and its hours only repeat
    cycle: Array  # (M,) minutes after which they have repeated


class Qualifications(NamedTuple):
    """A step that a machine can do, and so a setup that it can hold. Its slot is its place among those.

    Machines that are alike have the same rows.
    """

    step: Array  # (Q,)
    setup: Array  # (Q,)
    column: Array  # (Q,) of this machine's minutes, in a lot's block of `ProcessingTimes.minutes`
    conversions: Array  # (Q,) where the minutes from this setup to each slot begin in `conversions`


class Steps(NamedTuple):
    setup: Array  # (S,)
    operation: Array  # (S,)
    product: Array  # (S,)
    first: Array  # (S,) of its route
    previous: Array  # (S,)
    following: Array  # (S,)
    to_go: Array  # (S,) steps from this one to the end
    work_column: Array  # (S,) of the work ahead in a lot's block; the column before is that after this step
    eligible: Array  # (S,) first of its eligible machines
    eligible_count: Array  # (S,)
    shares: Array  # (S,) first of its shares; the largest comes first
    share_count: Array  # (S,)
    conversion: Array  # (S,) mean minutes of converting to it, on its first machine


class EligibleMachines(NamedTuple):
    machine: Array  # (E,) in file order
    slot: Array  # (E,) of the step on that machine


class Shares(NamedTuple):
    """How a step's work is expected to spread over stations."""

    station: Array  # (Q,)
    weight: Array  # (Q,) minutes for each machine of the station, per minute on the fastest machine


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
    flow: Array  # () for each typical lot's work that a lot spends in process
    overrun: Array  # () for each overrun per lot
    left: Array  # () for each typical lot's work that a steady factory has left, per lot that came


class FactoryArrays(NamedTuple):
    machines: Machines
    qualifications: Qualifications
    steps: Steps
    eligible: EligibleMachines
    shares: Shares
    times: ProcessingTimes
    conversions: Array  # (cells,)
    station_size: Array  # (M,)
    slots: Array  # (W,) 0, 1, 2...
    actions: Array  # (A,) 0, 1, 2...: slot + W x the number of the candidate lot
    operation_size: Array  # (operations,) machines that serve each operation
    machine_count: Array  # ()
    step_count: Array  # () with row 0
    operation_count: Array  # ()
    shift: Array  # () minutes
    decision: Array  # () minutes
    horizon: Array  # () minutes
    warm_up: Array  # () the first minutes, which count for nothing
    conversion_limit: Array  # ()
    objective: Objective
    # What a policy is told. Each is True, or else None and absent from the compiled programs.
    no_foresight: Array | None  # () see `foresight.py`
    recalls: Array | None  # () whether a machine that waited has a turn whenever its reason may have gone
    # The rules that a factory may lack. One that is None is absent from its compiled programs.
    any_order: Array | None  # () whether a machine may take any waiting lot, and not only the first
    tools: "Tools | None"
    windows: "Windows | None"
    failures: "Failures | None"
    hours: "WorkingHours | None"
    lags: "Lags | None"
    batches: "Batches | None"
    resources: "Resources | None"
    precedence: "Precedence | None"
    convert_ahead: Array | None  # ()
    people: "People | None"  # it needs `resources` and `hours`
    lag_days: "LagDays | None"  # this `lags`
    loads: "Loads | None"  # and this `batches`
    waits: "WaitLimits | None"
    ties: "Ties | None"
    batch_sizes: "BatchSizes | None"
    campaigns: "Campaigns | None"
    chance: "Chance | None"  # the next two need it
    upkeep: "Upkeep | None"
    releases: "Releases | None"

    @property
    def overtaking(self) -> Array:
        return on_host(False, np.bool_) if self.any_order is None else self.any_order

    @property
    def calendars(self) -> "Calendars | None":
        return self.hours.calendars if self.hours else None

    @property
    def pace(self) -> Array | float:
        """Times minutes of work, it gives about the time that they take on the clock."""
        return self.hours.pace if self.hours else 1.0

    @property
    def rules(self) -> frozenset[str]:
        return frozenset(name for name in RULES if getattr(self, name) is not None)


RULES: tuple[str, ...] = FactoryArrays._fields[FactoryArrays._fields.index("any_order") :]
_OF_PLANTS, _OF_FABS = RULES.index("hours"), RULES.index("waits")
BEYOND_PAPER = frozenset(RULES[_OF_PLANTS:_OF_FABS])  # with any of these, each lot has its deadlines
SHOP_RULES = frozenset(RULES[RULES.index("people") : _OF_FABS])  # those of them that few plants have
FAB_RULES = frozenset(RULES[_OF_FABS:])  # which no other factory is given so as to share a program


class LotArrays(NamedTuple):
    """An episode's lots. Each queue's lots should come roughly in order of release, for speed."""

    step: Array  # (L,) at which it starts; 0 pads
    release: Array  # (L,)
    due: Array  # (L,) NEVER: none
    row: Array  # (L,) in the order book
    block: Array  # (L,) where its kind's block begins in `ProcessingTimes.minutes`
    importance: Array  # (L,)
