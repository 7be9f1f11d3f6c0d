"""CP-SAT through PyJobShop, on a flexible job shop as `jaxfab import fjsp` makes it."""

import sys
from collections.abc import Sequence
from itertools import pairwise

from jaxfab.factory.model import Factory, Lot
from jaxfab.xla.devices import usable_cores


def solver_makespan(factory: Factory, lots: Sequence[Lot], seconds: float) -> int | None:
    """None without the `solver` extra, or without a schedule in time."""
    try:
        from pyjobshop import Model
    except ImportError:
        print('CP-SAT is left out: pip install ".[solver]"', file=sys.stderr)
        return None
    model = Model()
    machines = [model.add_machine() for _ in factory.machines]
    for lot in lots:
        job, tasks = model.add_job(), []
        for step in factory.route_of[lot.product]:
            tasks.append(model.add_task(job))
            for machine, (minutes, _) in step.rates.items():
                model.add_mode(tasks[-1], machines[machine], round(minutes))
        for first, second in pairwise(tasks):
            model.add_end_before_start(first, second)
    result = model.solve("ortools", time_limit=seconds, display=False, num_workers=usable_cores())
    return round(result.objective) if result.best.tasks else None
