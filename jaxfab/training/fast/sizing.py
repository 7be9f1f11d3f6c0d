"""How many episodes a round plays and how much room it needs, from the factories' sizes alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import DrawnDemand, GivenBook
from jaxfab.sim.encoding.instance import Instance, episode_jobs
from jaxfab.sim.encoding.padding import on_host, padded, rounded
from jaxfab.training.fast.rewards import Stations
from jaxfab.training.fast.settings import FastSettings

SMALL_BOOK = 1500  # jobs. In a larger one, no single decision shows in the episode's merit
MOST_PLAYS, MOST_DRAWS = 16, 32  # of one episode, and of episodes in a round, on each device
OPTIONS_PER_JOB = 12  # of which a round keeps a share, if there are more
FEWEST_ROWS, MOST_ROWS = 2**15, 2**20  # on each device
TICKS_PER_JOB, MOST_CELLS = 3, 2**22  # of the table of what stations pay by time


class Room(NamedTuple):
    """The lengths of one device's tables."""

    rows: int
    turns: int
    visits: int
    stations: int
    ticks: int


class Plan(NamedTuple):
    """Of a round, on each device."""

    draws: int  # episodes drawn
    plays: Sequence[int]  # of each, by instance
    stations: Sequence[Stations]  # by instance
    room: Room


def plan_round(instances: Sequence[Instance], settings: FastSettings, devices: int) -> Plan:
    jobs = np.array([episode_jobs(one) for one in instances])
    small = [not isinstance(one.source, DrawnDemand) for one in instances] & (jobs <= SMALL_BOOK)
    plays = np.where(small, min(settings.group, MOST_PLAYS), 1)
    draws = int(np.clip(round(settings.round_jobs / devices / (jobs * plays).mean()), 1, MOST_DRAWS))
    rows = int(np.clip(OPTIONS_PER_JOB * draws * (jobs * plays).mean(), FEWEST_ROWS, MOST_ROWS))
    rows = rounded(max(rows, 4 * len(instances[0].arrays.actions)), "jobs", bucketed=True)
    groups = [_stations(one.arrays) for one in instances]
    stations = rounded(max(len(size) for _, size in groups), "operations", bucketed=True)
    ticks = min(TICKS_PER_JOB * max(map(_length, instances)), MOST_CELLS / stations)
    room = Room(
        rows=rows,
        turns=rows // 2,
        visits=rounded(int(min(1.5 * jobs.max(), 2 * MOST_ROWS)), "jobs", bucketed=True),
        stations=stations,
        ticks=1 << max(int(ticks), 255).bit_length(),
    )
    padded_groups = [Stations(on_host(of_step), padded(size, stations, fill=1)) for of_step, size in groups]
    return Plan(draws=draws, plays=plays.tolist(), stations=padded_groups, room=room)


def _stations(arrays: FactoryArrays) -> tuple[np.ndarray, np.ndarray]:
    """Each step's station, and each station's machines."""
    machine, first = np.asarray(arrays.eligible.machine), np.asarray(arrays.steps.eligible)
    count, heads = int(arrays.machine_count), np.repeat(machine[first], arrays.steps.eligible_count)
    links = coo_matrix((np.ones(len(heads)), (heads, machine[: len(heads)])), (count, count))
    station = connected_components(links, directed=False)[1]
    return station[machine[first]], np.bincount(station)


def _length(instance: Instance) -> float:
    """Of an episode, roughly, in typical jobs' time."""
    arrays, source = instance
    job = float(arrays.times.typical_job * arrays.pace)
    if isinstance(source, DrawnDemand):
        return float(arrays.horizon) / job
    book = source.book if isinstance(source, GivenBook) else source.pool
    return max(2 * episode_jobs(instance) / int(arrays.machine_count), float(np.max(book.release)) / job)
