"""A factory as arrays. They are arguments of compiled programs, so factories of a size share one.

Row 0 of steps, setups and lots stands for "none". Lists of uneven length lie end to end in one array.
Shapes: M machines, S steps, E menu entries, L lots, G stations.
"""

from typing import NamedTuple

from jax import Array

NEVER = 2**30 - 1  # later than any minute, and still safe to add a job to


class Machines(NamedTuple):
    menu: Array  # (M,) first entry of its menu
    width: Array  # (M,) steps on its menu; the next entry is "no setup", and then its starting setup
    station: Array  # (M,) machines with the same steps form a station
    available: Array  # (M,)
    converted: Array  # (M,) minutes of conversion begun in the first shift before minute 0's turn
    windows: Array  # (M,) first of its maintenance rows
    window_count: Array  # (M,)
    settled: Array  # (M,) from this minute on, its maintenance only repeats
    cycle: Array  # (M,) minutes after which it has repeated
    failure_rate: Array  # (M,) candidate failures a minute


class Menu(NamedTuple):
    """What a machine can run, and so the setups that it can hold."""

    step: Array  # (E,)
    setup: Array  # (E,)
    column: Array  # (E,) of this machine's minutes, in a lot's block of `Orders.minutes`
    conversions: Array  # (E,) where the minutes from this setup to each slot begin in `Plant.conversions`
    strike: Array  # (E,) chance that a candidate failure strikes
    repair: Array  # (E,) mean minutes of repair


class Steps(NamedTuple):
    setup: Array  # (S,)
    operation: Array  # (S,)
    product: Array  # (S,)
    first: Array  # (S,) of its route
    previous: Array  # (S,)
    following: Array  # (S,)
    to_go: Array  # (S,) steps from this one to the end; also its column of work ahead in `Orders.minutes`
    tools: Array  # (S,) first of its setup's tools
    tool_count: Array  # (S,) 0: no limit
    crew: Array  # (S,) first of its qualified machines
    crew_size: Array  # (S,)
    shares: Array  # (S,) first of its shares; the largest comes first
    share_count: Array  # (S,)


class Crews(NamedTuple):
    machine: Array  # (E,) in file order
    slot: Array  # (E,) of the step on that machine's menu


class Shares(NamedTuple):
    """How a step's work is expected to spread over stations."""

    station: Array  # (E,)
    weight: Array  # (E,) minutes for each machine of the station, per minute on the fastest machine


class Windows(NamedTuple):
    start: Array  # (maintenance rows,)
    minutes: Array  # (maintenance rows,)
    every: Array  # (maintenance rows,) 0: once


class Orders(NamedTuple):
    """What the lots of any episode take."""

    minutes: Array  # (blocks,) for each kind of lot: work ahead by steps to go, then minutes by column
    job: Array  # () minutes of a typical job: the unit of time in observations
    route: Array  # () minutes of work in a typical lot


class Plant(NamedTuple):
    machines: Machines
    menu: Menu
    steps: Steps
    crews: Crews
    shares: Shares
    windows: Windows
    orders: Orders
    conversions: Array  # (cells,)
    station_size: Array  # (M,)
    slots: Array  # (W,) 0, 1, 2...: as wide as the widest menu; action W is waiting
    tools: Array  # (tools,) -1: all are free until an episode hands them out
    first_tool: Array  # (M,) the tool of each machine's starting setup, or -1
    operation_crew: Array  # (operations,) machines that serve each operation
    machine_count: Array  # ()
    step_count: Array  # () with row 0
    operation_count: Array  # ()
    shift: Array  # () minutes
    decision: Array  # () minutes
    horizon: Array  # () minutes
    conversion_limit: Array  # ()


class Book(NamedTuple):
    """An episode's lots. Each queue's lots should come roughly in order of release, for speed."""

    step: Array  # (L,) at which it starts; 0 pads
    release: Array  # (L,)
    due: Array  # (L,) NEVER: none
    row: Array  # (L,) in the order book
    block: Array  # (L,) where its kind's block begins in `Orders.minutes`
