"""Give a synthetic factory the features of an ordinary plant."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from random import Random
from statistics import fmean
from typing import NamedTuple

from jaxfab.check.timing import Conversions
from jaxfab.common.errors import InputError
from jaxfab.model import Conversion, Factory, Holiday, Lot, OpenHours, Resource, RouteStep, Step
from jaxfab.model.calendar import DAY, WEEK
from jaxfab.model.rows import processing_minutes
from jaxfab.scenarios import fab_features as fab
from jaxfab.scenarios import shop_features as shop
from jaxfab.scenarios.draws import draw_book, log_uniform

# A rough estimate of the work that a synthetic factory's orders bring, by which its features are sized.

_CONVERTING = 0.7  # the share of jobs that begin with a conversion, under a plain rule
_FILLED = 0.7  # of an oven
_UNATTENDED = 600  # a job this long that runs on after closing needs half as much open time


class Visit(NamedTuple):
    """A kind of lot on one of the machines of one of its steps."""

    lot: Lot
    row: RouteStep
    machine: int
    share: float  # of these lots, that go to this machine
    minutes: int
    conversion: float  # the mean

    @property
    def open_minutes(self) -> float:
        saved = self.minutes / _UNATTENDED if self.row.when_closed == "run" else 0
        return self.minutes / (1 + saved) + self.conversion


class Workload:
    """The work of one horizon's demand, or of the first book. Loads are in clock minutes."""

    def __init__(self, factory: Factory) -> None:
        self._factory = factory
        self.open_shares = [open_share(factory, machine) for machine in range(len(factory.machines))]
        self._longest: Counter[str] = Counter()  # conversion, by `machines` cell
        for row in factory.conversions:
            self._longest[row.machines or "*"] = max(self._longest[row.machines or "*"], row.minutes)
        self._conversions = _mean_conversions(factory)
        if factory.demand:
            shifts = factory.shifts * factory.default_demand
            lots = [
                (Lot("", d.product, d.units), d.lots_per_shift * d.active * shifts) for d in factory.demand
            ]
        else:
            lots = [(lot, 1.0) for lot in next(iter(factory.books.values()))]
        self.lots = sum(count for _, count in lots)
        self.visits = [(visit, count * visit.share) for lot, count in lots for visit in self.visits_of(lot)]
        self.mean_job = fmean((v.minutes for v, _ in self.visits), [jobs for _, jobs in self.visits])
        self.loads = [0.0] * len(factory.machines)
        for visit, jobs in self.visits:
            self.loads[visit.machine] += self.clock_minutes(visit, jobs, visit.open_minutes)

    def visits_of(self, lot: Lot) -> Iterator[Visit]:
        """Faster machines take more of a step's lots, and so do those that are open for longer."""
        for step in self._factory.steps_left(lot):
            minutes = {m: processing_minutes(lot, step.operation, rate) for m, rate in step.rates.items()}
            pulls = {m: self.open_shares[m] * self._lots_a_run(m) / (own + 1) for m, own in minutes.items()}
            total = sum(pulls.values())
            for m, own in minutes.items():
                yield Visit(lot, step.rows[m], m, pulls[m] / total, own, self._conversions[m])

    def every_visit(self) -> list[Visit]:
        """Those of the demand and of all the books."""
        lots = [lot for book in self._factory.books.values() for lot in book]
        return [
            *(visit for visit, _ in self.visits),
            *(visit for lot in lots for visit in self.visits_of(lot)),
        ]

    def longest_conversion(self, machine: int) -> int:
        row = self._factory.machines[machine]
        return max(self._longest[cell] for cell in ("*", row.type, row.name))

    def clock_minutes(self, visit: Visit, jobs: float, minutes: float) -> float:
        """The time for which `jobs` of a `visit` hold something, if each does for `minutes` open ones."""
        return jobs * minutes / self._lots_a_run(visit.machine) / self.open_shares[visit.machine]

    def held(self, visit: Visit, jobs: float, during: str) -> float:
        return self.clock_minutes(visit, jobs, visit.open_minutes if during == "job" else visit.conversion)

    def peak(self) -> float:
        """The load of the busiest machine, resource or tool."""
        resources = {resource.name: resource for resource in self._factory.resources}
        tools = {(step.product, step.operation): step.tools for step in self._factory.steps}
        loads: dict[object, float] = defaultdict(float)
        for visit, jobs in self.visits:
            for resource in map(resources.__getitem__, visit.row.needs):
                loads[resource] += self.held(visit, jobs, resource.during) / resource.count
            if count := tools[setup := (visit.row.product, visit.row.operation)]:
                loads[setup] += self.held(visit, jobs, "job") / count
        return max([*self.loads, *loads.values()])

    def passage(self, lot: Lot) -> tuple[float, float]:
        """The clock minutes that `lot` spends on machines, and in lags."""
        visits = list(self.visits_of(lot))
        return (
            sum(visit.share * visit.open_minutes / self.open_shares[visit.machine] for visit in visits),
            sum(visit.share * visit.row.lag_minutes for visit in visits),
        )

    def busy_steps(self) -> Sequence[Step]:
        """One step for each set of machines, from the busiest set down."""
        steps = {frozenset(step.rates): step for step in self._factory.steps}.values()
        return sorted(steps, key=lambda step: -fmean(self.loads[machine] for machine in step.rates))

    def _lots_a_run(self, machine: int) -> float:
        return max(1, _FILLED * self._factory.machines[machine].capacity)


def open_share(factory: Factory, machine: int) -> float:
    """Of a week long after any holiday."""
    return factory.calendars[machine].open_between(200 * WEEK, 201 * WEEK) / WEEK


def _mean_conversions(factory: Factory) -> list[float]:
    conversions = Conversions(factory)
    setups: list[Counter[tuple[str, str]]] = [Counter() for _ in factory.machines]
    for step in factory.steps:
        for machine in step.rates:
            setups[machine][step.setup] += 1
    means = []
    for machine, own in enumerate(map(list, setups)):
        pairs = zip(own, own[len(own) // 2 :] + own[: len(own) // 2], strict=True)
        means.append(_CONVERTING * fmean([conversions.minutes(machine, *pair) for pair in pairs] or [0]))
    return means


# Add ovens, lags, shared resources and converting ahead to a synthetic factory.

_MOST_MOULDS = 12


def rows_on(factory: Factory, machines: Collection[int]) -> set[RouteStep]:
    """The rows of `routes` that name any of `machines`."""
    return {row for row in factory.routes if any(m in machines for m in factory.named(row.machines))}


def stretched(
    factory: Factory, factors: Mapping[RouteStep, float], change: Callable[[RouteStep], RouteStep]
) -> Factory:
    """The jobs of the rows in `factors` take so many times as long, and `change` is made to those rows."""
    own = {(row.product, row.operation): factor for row, factor in factors.items()}

    def longer(row: RouteStep) -> RouteStep:
        per_unit, per_lot = (
            float(f"{x * factors[row]:.4g}") for x in (row.minutes_per_unit, row.minutes_per_lot)
        )
        return replace(change(row), minutes_per_unit=per_unit, minutes_per_lot=per_lot)

    books = {
        name: [
            replace(
                lot,
                minutes={
                    op: float(round(x * own.get((lot.product, op), 1))) for op, x in lot.minutes.items()
                },
            )
            for lot in lots
        ]
        for name, lots in factory.books.items()
    }
    return replace(
        factory, routes=[longer(row) if row in factors else row for row in factory.routes], books=books
    )


def add_ovens(rng: Random, factory: Factory) -> Factory:
    """A busy stage's jobs grow so long that its ovens keep up only if they run fairly full."""
    ovens = rng.choice(Workload(factory).busy_steps()[:2]).rates
    capacity, names = rng.randint(3, 6), ("hot", "warm", "slow")[: rng.randint(1, 3)]
    batches = {product: rng.choice(names) for product in factory.products}
    factors = dict.fromkeys(rows_on(factory, ovens), capacity * rng.uniform(0.6, 0.8))
    factory = stretched(factory, factors, lambda row: replace(row, batch=batches[row.product]))
    machines = [
        replace(m, capacity=capacity) if row in ovens else m for row, m in enumerate(factory.machines)
    ]
    return replace(factory, machines=machines)


def add_lags(rng: Random, factory: Factory) -> Factory:
    job, operations = Workload(factory).mean_job, factory.operations
    drying = rng.sample(operations, math.ceil(len(operations) * rng.uniform(0.15, 0.4)))
    lags = {operation: job * log_uniform(rng, 1, 8) for operation in drying}
    shares = {product: rng.choice((0, 0.5, 1, 1, 1.5)) for product in factory.products} | {
        factory.products[0]: 1
    }
    routes = [
        replace(row, lag_minutes=round(lags.get(row.operation, 0) * shares[row.product]))
        for row in factory.routes
    ]
    return replace(factory, routes=routes)


def convert_ahead(rng: Random, factory: Factory) -> Factory:
    return replace(_converting(rng, factory), convert_ahead=True)


def add_setters(rng: Random, factory: Factory) -> Factory:
    factory = _converting(rng, factory)
    return _sharing(rng, factory, "conversion", {"setter": factory.routes})


def add_operators(rng: Random, factory: Factory) -> Factory:
    """One pool tends the busier machines, but not in a job that runs on unattended."""
    steps = Workload(factory).busy_steps()
    tended: set[int] = set()
    wanted = max(2, len(factory.machines) * rng.uniform(0.3, 0.8))
    for step in steps:
        if len(tended) < wanted:
            tended.update(step.rates)
    rows = {row for row in rows_on(factory, tended) if row.when_closed != "run"}
    return _sharing(rng, factory, "job", {"operator": rows})


def add_moulds(rng: Random, factory: Factory) -> Factory:
    """At a busy stage of several machines, a few products share each mould."""
    steps = Workload(factory).busy_steps()
    presses = next((step.rates for step in steps if len(step.rates) > 1), range(len(factory.machines)))
    rows = rows_on(factory, presses)
    products = sorted({row.product for row in rows})
    rng.shuffle(products)
    count = min(len(products), _MOST_MOULDS, math.ceil(len(presses) * rng.uniform(1, 1.5)))
    users = {
        f"mould-{k + 1}": {row for row in rows if row.product in products[k::count]} for k in range(count)
    }
    return _sharing(rng, factory, "job", users)


def _converting(rng: Random, factory: Factory) -> Factory:
    if factory.conversions:
        return factory
    return replace(
        factory, conversions=[Conversion(math.ceil(Workload(factory).mean_job * rng.uniform(0.2, 0.7)))]
    )


def _sharing(
    rng: Random, factory: Factory, during: str, users: Mapping[str, Collection[RouteStep]]
) -> Factory:
    """Add a resource for each of `users`, so few that it is about as busy as the busiest machine."""
    work, tightness = Workload(factory), rng.uniform(0.85, 1.1)
    sets = {name: set(rows) for name, rows in users.items()}
    resources = []
    for name, rows in sets.items():
        held = sum(work.held(visit, jobs, during) for visit, jobs in work.visits if visit.row in rows)
        resources.append(Resource(name, max(1, round(held / max(work.loads) / tightness)), during))
    routes = [
        replace(row, needs=(*row.needs, *(name for name, rows in sets.items() if row in rows)))
        for row in factory.routes
    ]
    return replace(factory, routes=routes, resources=(*factory.resources, *resources))


# Add a calendar to a synthetic factory, and jobs that run on after closing or must end before it.

CALENDARS = ("day-shift", "two-shifts", "weekends", "unlike-calendars")
_MONDAY = datetime(2030, 1, 14)
_HOURS = {
    "day-shift": [(time(8), time(16))],
    "two-shifts": [(time(6), time(11)), (time(11, 30), time(18)), (time(18, 30), time(22))],
    "weekends": [(time(6), time(6))],
    "late-shift": [(time(14), time(22))],
}
_FEWEST_MINUTES = 2000  # of work on the busiest machine, so that a small book meets some closings


def add_calendar(rng: Random, factory: Factory, kind: str) -> Factory:
    """Jobs are scaled to an hour or two, and a shift becomes a day."""
    hours = _HOURS.get(kind, _HOURS["day-shift"])
    days = "Mon-Sat" if rng.random() < 0.15 else "Mon-Fri"
    calendar = [OpenHours("*", days, *pair) for pair in hours]
    if kind == "unlike-calendars":
        patterns = rng.sample(list(_HOURS.values())[1:], 2)
        for machine in rng.sample(
            factory.machines, math.ceil(len(factory.machines) * rng.uniform(0.25, 0.5))
        ):
            calendar += [OpenHours(machine.name, days, *pair) for pair in rng.choice(patterns)]
    start = datetime.combine(_MONDAY + timedelta(days=rng.choice((0, 0, 1, 2, 3))), hours[0][0])
    holidays = []
    if kind == "weekends" or rng.random() < 0.3:
        first = _MONDAY.date() + timedelta(days=7 * rng.randint(1, 2) + rng.randint(0, 4))
        holidays.append(Holiday("*", first, rng.choice((None, first + timedelta(days=1)))))
    work = Workload(factory)
    scale = max(log_uniform(rng, 40, 130) / work.mean_job, _FEWEST_MINUTES / max(work.loads))
    factory = _scaled(factory, scale)
    day_in_shifts = DAY / factory.shift_minutes
    shifts = math.ceil(factory.shifts / day_in_shifts)
    return replace(
        factory,
        demand=[
            replace(d, lots_per_shift=d.lots_per_shift * factory.shifts / shifts) for d in factory.demand
        ],
        shift_minutes=DAY,
        shifts=shifts,
        decision_minutes=rng.choice((30, 60)),
        conversion_limit=factory.conversion_limit
        and math.ceil(factory.conversion_limit * max(1, day_in_shifts)),
        start=start,
        calendar=calendar,
        holidays=holidays,
    )


def _scaled(factory: Factory, scale: float) -> Factory:
    """Every length of time grows by `scale`, but for those that `with_fitting_orders` sets anew."""

    def whole(minutes: float) -> int:
        return math.ceil(minutes * scale)

    return replace(
        stretched(factory, dict.fromkeys(factory.routes, scale), lambda row: row),
        conversions=[replace(row, minutes=whole(row.minutes)) for row in factory.conversions],
        maintenance=[
            replace(row, start=whole(row.start), minutes=whole(row.minutes), every=whole(row.every))
            for row in factory.maintenance
        ],
        breakdowns=[
            replace(row, mtbf_minutes=whole(row.mtbf_minutes), mttr_minutes=whole(row.mttr_minutes))
            for row in factory.breakdowns
        ],
        shift_minutes=whole(factory.shift_minutes),
        conversion_limit=factory.conversion_limit and whole(factory.conversion_limit),
    )


def add_unattended_jobs(rng: Random, factory: Factory) -> Factory:
    """At a busy stage every job runs on, and some products' jobs take several hours."""
    work = Workload(factory)
    rows = rows_on(factory, rng.choice(work.busy_steps()[:2]).rates)
    products = sorted({row.product for row in rows})
    long = rng.sample(products, math.ceil(len(products) * rng.uniform(0.2, 0.4)))
    typical = max(visit.minutes for visit, _ in work.visits if visit.row in rows)
    factor = min(6, max(1, rng.uniform(500, 900) / max(1, typical)))
    factors = {row: factor if row.product in long else 1 for row in rows}
    return stretched(factory, factors, lambda row: replace(row, when_closed="run"))


def add_unbroken_jobs(rng: Random, factory: Factory) -> Factory:
    """At most operations a job may not pause, if the longest one fits a stretch of each of its machines."""
    work, operations = Workload(factory), factory.operations
    chosen = rng.sample(operations, math.ceil(len(operations) * rng.uniform(0.5, 1)))
    calendars = {id(calendar): calendar for calendar in factory.calendars}
    room = {key: max(b - a for a, b in calendar.stretches[200:210]) for key, calendar in calendars.items()}
    too_long = {
        visit.row
        for visit in work.every_visit()
        if visit.minutes + work.longest_conversion(visit.machine) > room[id(factory.calendars[visit.machine])]
    }
    routes = [
        replace(row, when_closed="avoid")
        if row.operation in chosen and row.when_closed == "pause" and row not in too_long and not row.batch
        else row
        for row in factory.routes
    ]
    return replace(factory, routes=routes)


def with_room_between_windows(factory: Factory) -> Factory:
    """Maintenance comes as seldom in open time as it did, and so that any job fits with its pauses."""
    if not factory.maintenance:
        return factory
    work = Workload(factory)
    longest = max(visit.minutes + work.longest_conversion(visit.machine) for visit in work.every_visit())
    rows = []
    for row in factory.maintenance:
        every = max(row.every, 4 * longest) / min(work.open_shares[m] for m in factory.named(row.machines))
        every = WEEK * math.ceil(every / WEEK) if factory.calendar else round(every)
        rows.append(replace(row, start=row.start * every // row.every, every=every) if row.every else row)
    return replace(factory, maintenance=rows)


# Fit a synthetic factory's demand and due times to what its floor can do, and let lots wait for others.

_BOOKS, _LOTS_A_BOOK = 3, 300
# So that the best plain rule leaves some lots late, but not most.
_LOAD, _LEAD, _REACH = (0.8, 0.95), (1.5, 1.9), (0.7, 0.9)


def with_fitting_orders(rng: Random, factory: Factory) -> Factory:
    work = Workload(factory)
    return _fit_demand(rng, factory, work) if factory.demand else _fit_books(rng, factory, work)


def _fit_demand(rng: Random, factory: Factory, work: Workload) -> Factory:
    """The horizon keeps its number of lots, unless it would be shorter than three lead times."""
    rate, slack = rng.uniform(*_LOAD) * factory.horizon / work.peak(), rng.uniform(*_LEAD)
    demand = []
    for row in factory.demand:
        on_machines, lags = work.passage(Lot("", row.product, row.units))
        lead = slack * rng.uniform(0.85, 1.15) * on_machines + lags + DAY * bool(factory.calendar)
        lots, lead = float(f"{row.lots_per_shift * rate:.4g}"), round(lead / factory.shift_minutes, 2)
        demand.append(replace(row, lots_per_shift=lots, lead_shifts=lead))
    shifts = max(factory.shifts / rate, 3 * max(row.lead_shifts for row in demand))
    return replace(factory, demand=demand, shifts=math.ceil(shifts), books={})


def _fit_books(rng: Random, factory: Factory, work: Workload) -> Factory:
    """Releases and due times keep their order. A small book may be over before the first weekend."""
    share = min(work.open_shares)
    calendar = factory.calendars[work.open_shares.index(share)]
    span, reach = work.peak(), rng.uniform(*_REACH)

    def minute(clock_minutes: float) -> int:
        return calendar.advance(0, math.ceil(clock_minutes * share))

    books, horizon = {}, 0.0
    for name, lots in factory.books.items():
        last, fitted = max(lot.due or 1 for lot in lots), []
        for lot in lots:
            on_machines, lags = work.passage(lot)
            waits = min(1, 0.22 * len(factory.steps_left(lot)))  # a long route meets more queues
            release = span * reach * lot.release / last
            due = lot.due and minute(
                max(span * reach * lot.due / last + waits * on_machines, release + 1.3 * on_machines)
            ) + round(lags)
            fitted.append(replace(lot, release=minute(release), due=due))
            horizon = max(horizon, minute(1.3 * (span + on_machines)) + lags)
        books[name] = fitted
    return replace(factory, books=books, shifts=math.ceil(horizon / factory.shift_minutes))


def with_assemblies(rng: Random, factory: Factory) -> Factory:
    work = Workload(factory)
    books = factory.books
    if factory.demand:
        leads = math.ceil(2 * max(row.lead_shifts for row in factory.demand))
        shifts = min(factory.shifts, max(leads, math.ceil(factory.shifts * _LOTS_A_BOOK / work.lots)))
        factory = replace(factory, shifts=shifts)
        drawn = (draw_book(factory, rng.getrandbits(32)) for _ in range(10 * _BOOKS))
        books = dict(zip((f"book-{b + 1}" for b in range(_BOOKS)), filter(None, drawn), strict=False))
    return replace(factory, demand=(), books={name: _linked(rng, lots, work) for name, lots in books.items()})


def _linked(rng: Random, lots: Sequence[Lot], work: Workload) -> list[Lot]:
    """Some lots wait for up to three others that are due just early enough, or else for the first."""
    share = rng.uniform(0.2, 0.4)
    parts = sorted(rng.sample(lots, len(lots)), key=_due)
    linked = {}
    for lot in [lot for lot in reversed(parts) if lot.step is None and rng.random() < share]:
        on_machines, lags = work.passage(lot)
        lead = math.ceil(1.2 * on_machines + lags)
        if lot.due is None:
            early = parts.index(lot) if lot in parts else 0
        else:
            early = bisect_left(parts, lot.due - lead, key=_due) or min(
                1, bisect_left(parts, lot.due, key=_due)
            )
        chosen = slice(max(0, early - rng.randint(1, 3)), early)
        due = lot.due and max([lot.due, *(_due(part) + lead for part in parts[chosen])])
        linked[lot.name] = replace(lot, due=due, after=[part.name for part in parts[chosen]])
        del parts[chosen]
    return [linked.get(lot.name, lot) for lot in lots]


def _due(lot: Lot) -> int:
    return lot.due or 0


# In the order in which they are added, since each is sized to the work that those before it leave.
_ADDITIONS = {
    "ovens": add_ovens,
    "unattended": add_unattended_jobs,
    "avoid": add_unbroken_jobs,
    "lags": add_lags,
    "convert-ahead": convert_ahead,
    "setters": add_setters,
    "moulds": add_moulds,
    "operators": add_operators,
}
_OF_FABS: dict[str, Callable[[Random, Factory], Factory]] = {
    "wait-limits": lambda rng, factory: fab.add_wait_limits(rng, factory, Workload(factory).mean_job),
    "least-batches": fab.add_least_batches,
    "ties": fab.add_ties,
    "named-setups": lambda rng, factory: fab.add_named_setups(rng, _converting(rng, factory)),
    "campaigns": lambda rng, factory: fab.add_campaigns(rng, _converting(rng, factory)),
    "chance": fab.add_chance,
}
# These come once the orders are fitted, each with the features that it builds on.
_OF_SHOPS = {
    "people": (shop.add_people, ("two-shifts", "operators")),
    "lag-days": (shop.add_lag_days, ("day-shift", "lags")),
    "loads": (shop.add_loads, ("ovens",)),
}
SHOP_FEATURES = tuple(_OF_SHOPS)
FEATURES = (*CALENDARS, *_ADDITIONS, "sub-assemblies")
FAB_FEATURES = (*_OF_FABS, "releases")


def with_features(factory: Factory, features: Collection[str], seed: int = 0) -> Factory:
    """A synthetic `factory` with `features`, and with its demand or its books' due times fitted to them.

    Args:
        factory: from `generate_factory` or `varied_factory`.
        features: any of `FEATURES`, `SHOP_FEATURES` and `FAB_FEATURES`. Of several calendars the seed
            picks one. A feature brings along what it builds on, as "least-batches" does "ovens".
            "sub-assemblies" turns a demand table into order books, since only lots can wait.
        seed: of all that is random.
    """
    known = FEATURES + SHOP_FEATURES + FAB_FEATURES
    if unknown := sorted(set(features) - set(known)):
        raise InputError(f"unknown feature {unknown[0]!r}: choose from {', '.join(known)}")
    features = set(features).union(*(needed for name, (_, needed) in _OF_SHOPS.items() if name in features))
    if not features:
        return factory
    rng = Random(f"plant {seed}")
    calendars = [kind for kind in CALENDARS if kind in features]
    if calendars or "unattended" in features or "avoid" in features:
        factory = add_calendar(rng, factory, rng.choice(calendars or CALENDARS[:2]))
    for feature, add in (_ADDITIONS | _OF_FABS).items():
        if feature in features or (feature == "ovens" and "least-batches" in features):
            factory = add(rng, factory)
    factory = with_fitting_orders(rng, with_room_between_windows(factory))
    factory = with_assemblies(rng, factory) if "sub-assemblies" in features else factory
    for feature, (finish, _) in _OF_SHOPS.items():
        factory = finish(rng, factory) if feature in features else factory
    return fab.with_releases(rng, factory) if "releases" in features else factory


def random_features(seed: int) -> tuple[str, ...]:
    """A mix of one to five of `FEATURES`, most often with a calendar."""
    rng = Random(f"features {seed}")
    calendar = [rng.choice(CALENDARS)] * (rng.random() < 0.6)
    others = rng.sample(FEATURES[len(CALENDARS) :], rng.randint(not calendar, 4))
    return (*calendar, *others)
