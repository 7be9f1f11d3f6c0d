"""A floor small enough to follow on paper, run by given standing orders. All its cases share one program.

Every job takes 10 minutes and every conversion 5. The rolling horizon is one shift of 120 minutes.
"""

from functools import partial

import jax
import numpy as np

from jaxfab.env.standing_orders import interval
from jaxfab.model import Conversion, Factory, Lot, Machine, Maintenance, RouteStep
from jaxfab.policies.paper_models import SWITCHES
from jaxfab.policies.paper_team import build_team, obey_conversions, obey_rules
from jaxfab.sim.episodes import Episode, begin_kernel
from jaxfab.sim.instance import given_book
from jaxfab.sim.rollout import fresh, logged_jobs

ROUTES = {"T": ["test"], "A": ["bond"], "B": ["bond"], "C": ["bond", "test", "bond"], "D": ["bond", "test"]}
ABSENT = {"available": 5000}


def on(product, operation="bond", **more):
    return {"product": product, "operation": operation, **more}


def floor_factory(m1=ABSENT, m2=ABSENT, m3=ABSENT, maintenance=(9000, 10)):
    """M1 and M2 bond. M3 bonds and tests."""
    return Factory(
        [Machine("M1", **m1), Machine("M2", **m2), Machine("M3", **m3)],
        [
            RouteStep(product, number, operation, "M3" if operation == "test" else "", minutes_per_unit=10)
            for product, route in ROUTES.items()
            for number, operation in enumerate(route, 1)
        ],
        [Conversion(5)],
        [Maintenance("M1", *maintenance)],
        shift_minutes=120,
        conversion_limit=20,
    )


def lots(**counts):
    return [Lot(f"{product}{i}", product) for product, count in counts.items() for i in range(count)]


@jax.jit
def _open(arrays, episode):
    return fresh(begin_kernel(arrays, episode), (), 256)


@partial(jax.jit, static_argnums=0)
def _run(obey, arrays, team, progress, orders, until):
    return interval(obey)((arrays, team), progress, (orders, until))


class Bench:
    def __init__(self, factory, book, method="paper", strict=False):
        self.factory, self.lots = factory, book
        self.arrays, source = given_book(factory, book)
        self.team = build_team(factory, SWITCHES[method]._replace(strict=strict), 1)
        self.obey = obey_rules if len(self.team.rules) else obey_conversions
        self.progress = _open(self.arrays, Episode(source.book, np.uint32(0), False, True, False))

    def row(self, product, number=1):
        return 1 + [(step.product, step.number) for step in self.factory.steps].index((product, number))

    def order(self, **wanted):
        """Orders by seat, from each machine's list of steps as (product, number), or products for step 1."""
        layout = self.team.layout
        orders = np.zeros(len(layout.place), np.int32)
        for name, steps in wanted.items():
            first, stop = layout.first_seat[int(name[1]) - 1 :][:2]
            for step in steps:
                row = self.row(*step)
                seats = list(layout.operation[first:stop])
                orders[first + seats.index(self.arrays.steps.operation[row])] = row
        return orders

    def run(self, orders, until):
        self.progress, snapshot = _run(
            self.obey, self.arrays, self.team, self.progress, orders, np.int32(until)
        )
        self.snapshot = jax.device_get(snapshot)
        return self

    def jobs(self):
        names, log = [lot.name for lot in self.lots], np.asarray(self.progress.log)
        return logged_jobs(self.factory, names, self.progress.state.book, log)

    def products(self, machine):
        return "".join(job.product for job in self.jobs() if job.machine == machine)
