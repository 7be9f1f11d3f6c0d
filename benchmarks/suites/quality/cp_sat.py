"""CP-SAT through PyJobShop, on a public shop as `jaxfab import` makes it."""

from collections import defaultdict
from itertools import pairwise, permutations

from jaxfab import InputError
from jaxfab.check.timing import Conversions
from jaxfab.model import NO_SETUP, Factory
from jaxfab.model.rows import minutes_at
from jaxfab.xla.devices import usable_cores

LEAST_WORKERS = 8  # with fewer, CP-SAT leaves out most of its strategies


def solve(factory: Factory, figure: str, seconds: float) -> int | str:
    """The best makespan or weighted tardiness that it finds in that time."""
    try:
        from pyjobshop import Model
    except ImportError:
        raise InputError('CP-SAT needs the extra `solver`: pip install ".[solver]"') from None
    model, conversions, (lots,) = Model(), Conversions(factory), factory.books.values()
    machines = [model.add_machine() for _ in factory.machines]
    setups = defaultdict(list)  # of each machine's tasks
    for lot in lots:
        job, tasks = model.add_job(weight=round(lot.importance), due_date=lot.due), []
        for step in factory.route_of[lot.product]:
            tasks.append(model.add_task(job))
            for row, rate in step.rates.items():
                model.add_mode(tasks[-1], machines[row], minutes_at(lot, step, rate))
                setups[row].append((tasks[-1], step.setup))
        for first, second in pairwise(tasks):
            model.add_end_before_start(first, second)
    for row, own in setups.items() if factory.conversions else ():
        if any(conversions.minutes(row, NO_SETUP, setup) for _, setup in own):
            opening = model.add_task(latest_start=0)  # stands for the empty machine
            model.add_mode(opening, machines[row], 0)
            for task, _ in own:
                model.add_end_before_start(opening, task)
            own.append((opening, NO_SETUP))
        for (first, old), (second, new) in permutations(own, 2):
            # Nothing may come before the opening.
            minutes = conversions.minutes(row, old, new) if new != NO_SETUP else 1
            if minutes:
                model.add_setup_time(machines[row], first, second, minutes)
    model.set_objective(
        weight_makespan=int(figure == "makespan"), weight_total_tardiness=int(figure != "makespan")
    )
    workers = max(usable_cores(), LEAST_WORKERS)
    result = model.solve("ortools", time_limit=seconds, display=False, num_workers=workers)
    return round(result.objective) if result.best.tasks else "no schedule"
