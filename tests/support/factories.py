"""Small, odd factories with an order book, by hypothesis or by seed. Their floors may get stuck."""

from collections import Counter
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from random import Random

from hypothesis import strategies as st

from jaxfab.model import (
    NO_SETUP,
    Conversion,
    Factory,
    Holiday,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Resource,
    RouteStep,
    limits,
)

MAX_MACHINES, MAX_PRODUCTS, MAX_STEPS, MAX_LOTS, MAX_MAINTENANCE = 4, 3, 8, 12, 2


def one_of(*values):
    return st.sampled_from(values)


@st.composite
def small_factories(draw):
    """Draw (factory, lots)."""
    types = draw(st.lists(one_of("X", "Y", ""), min_size=1, max_size=MAX_MACHINES))
    names = [f"M{i + 1}" for i in range(len(types))]
    cells = one_of("", *sorted(set(types) - {""}), *names)
    routes = draw(_routes(cells))
    tools = {(row.product, row.operation): row.tools for row in routes}

    machines, held = [], Counter()
    for name, kind in zip(names, types, strict=True):
        setup = draw(one_of(NO_SETUP, *tools))  # whether or not the machine is qualified for it
        if held[setup] == tools.get(setup):
            setup = NO_SETUP
        held[setup] += 1
        available, converted = draw(one_of(0, 0, 0, 7, 45, 400)), draw(one_of(0, 0, 0, 15, 50))
        machines.append(Machine(name, kind, *setup, available, converted))

    product = one_of("", "", *sorted({product for product, _ in tools}))
    operation = one_of("", "", *sorted({operation for _, operation in tools}))
    anywhere = st.just("") | cells
    conversion = st.builds(
        Conversion, one_of(10, 0, 5, 25, 40), anywhere, product, operation, product, operation
    )
    blanket = draw(st.lists(st.builds(Conversion, one_of(10, 20)), max_size=1))

    maintenance, rows_of = [], Counter()
    window = st.builds(
        Maintenance, cells, st.integers(0, 150), one_of(10, 1, 30, 60), one_of(0, 0, 70, 120, 200)
    )
    for row in draw(st.lists(window, max_size=4)):
        named = [m.name for m in machines if row.machines in ("", m.name, m.type)]
        if all(rows_of[name] < MAX_MAINTENANCE for name in named):
            rows_of.update(named)
            maintenance.append(row)

    factory = Factory(
        machines=tuple(machines),
        routes=tuple(routes),
        conversions=(*blanket, *draw(st.lists(conversion, max_size=4))),
        maintenance=tuple(maintenance),
        shift_minutes=draw(one_of(120, 60, 45)),
        shifts=draw(st.integers(1, 4)),
        decision_minutes=draw(one_of(30, 60, 7)),
        conversion_limit=draw(one_of(None, None, 40, 25, 10, 0)),
    )
    return factory, tuple(draw(_lot(factory, f"L{i + 1}")) for i in range(draw(st.integers(0, MAX_LOTS))))


@st.composite
def _routes(draw, cells):
    products = "ABC"[: draw(st.integers(1, MAX_PRODUCTS))]
    extra = draw(st.lists(one_of(*products), max_size=MAX_STEPS - len(products)))
    rows, tools, numbers = [], {}, Counter()
    for product in [*products, *extra]:
        numbers[product] += draw(one_of(1, 10))
        operation = draw(one_of("cut", "bond", "test"))
        if (product, operation) not in tools:
            tools[product, operation] = draw(one_of(None, None, 1, 2))
        for cell in draw(st.lists(cells, min_size=1, max_size=2, unique=True)):
            per_unit, per_lot = draw(one_of(1.0, 0.0, 0.1, 0.35, 2.5)), draw(one_of(0.0, 0.0, 5.0, 12.5))
            rows.append(
                RouteStep(
                    product, numbers[product], operation, cell, per_unit, per_lot, tools[product, operation]
                )
            )
    return rows


@st.composite
def _lot(draw, factory, name):
    product = draw(one_of(*factory.products))
    route = factory.route_of[product]
    own = st.dictionaries(
        one_of(*(step.operation for step in route)), one_of(0.0, 3.0, 17.5, 80.0), max_size=2
    )
    return Lot(
        name,
        product,
        units=draw(one_of(10.0, 1.0, 30.0, 7.5)),
        due=draw(one_of(None, 60, 120, 120, 240, 0, -30) | st.integers(0, 400)),
        release=draw(one_of(0, 0, 0, 10, 60, 130, 500)),
        step=draw(one_of(None, None, *(step.number for step in route))),
        minutes=draw(st.just({}) | own),
    )


PLANT_FEATURES = ("calendar", "lags", "batches", "resources", "after", "convert_ahead")
_START = datetime(2030, 3, 29, 8)  # a Friday, two days before Berlin's clocks go forward


def random_plant(seed, features=None, *, lots=MAX_LOTS, roomy=False, **settings):
    """(factory, lots) with `features`, or by default with the mix that the seed's last six bits spell.

    Maintenance, tools, conversion limits, both queue orders and jobs of no length come by chance. If `roomy`,
    nothing can get the floor stuck. `settings` replace the factory's.
    """
    rng = Random(f"plant {seed}")
    if features is None:
        features = [name for bit, name in enumerate(PLANT_FEATURES) if seed >> bit & 1]
    factory = _plain_shop(rng, roomy)
    book = [_random_lot(rng, factory, f"L{i + 1}") for i in range(rng.randint(max(1, lots // 3), lots))]
    additions = {"calendar": _open_hours, "lags": _lags, "batches": _ovens, "resources": _resources}
    for name, add in additions.items():
        if name in features:
            factory = add(rng, factory, roomy)
    for name, add in {"people": _people, "lag_days": _lag_days, "loads": _loads}.items():
        if name in features:
            factory = add(rng, factory, roomy)
    if "after" in features:
        order = rng.sample(book, len(book))  # a part may stand below its whole in the book
        parts = {
            lot.name: rng.sample(order[:i], min(i, rng.choice((0, 1, 1, 2)))) for i, lot in enumerate(order)
        }
        book = [replace(lot, after=[part.name for part in parts[lot.name]]) for lot in book]
    return replace(factory, **{"convert_ahead": "convert_ahead" in features} | settings), tuple(book)


def _plain_shop(rng, roomy):
    types = rng.choices(("X", "Y", ""), k=rng.randint(1, MAX_MACHINES))
    names = [f"M{i + 1}" for i in range(len(types))]
    cells = ["", *sorted(set(types) - {""}), *names]
    products = "ABC"[: rng.randint(1, MAX_PRODUCTS)]
    routes, tools, numbers = [], {}, Counter()
    for product in [*products, *rng.choices(products, k=rng.randint(0, MAX_STEPS - len(products)))]:
        numbers[product] += rng.choice((1, 10))
        setup = product, rng.choice(("cut", "bond", "test"))
        tools.setdefault(setup, rng.choice((None, None, None, 1, 2)))
        for cell in rng.sample(cells, rng.randint(1, 2)):
            rate = rng.choice((1.0, 1.0, 0.0, 0.35, 2.5)), rng.choice((0.0, 0.0, 5.0, 12.5))
            routes.append(RouteStep(product, numbers[product], setup[1], cell, *rate, tools[setup]))
    setups = rng.sample([*tools, *[NO_SETUP] * len(names)], len(names))
    machines = [
        Machine(name, kind, *setup, rng.choice((0, 0, 0, 7, 45, 400)), rng.choice((0, 0, 0, 15)))
        for name, kind, setup in zip(names, types, setups, strict=True)
    ]
    conversions = [Conversion(rng.choice((0, 10, 20)))] + [
        Conversion(rng.choice((0, 5, 25, 40)), rng.choice(cells), to_product=rng.choice(products))
        for _ in range(rng.randint(0, 3))
    ]
    every = (0,) if roomy else (0, 0, 200, 1440, 2000)
    maintenance = [
        Maintenance(rng.choice(cells), rng.randint(0, 400), rng.choice((1, 10, 30, 60)), rng.choice(every))
        for _ in range(rng.randint(0, MAX_MAINTENANCE))
    ]
    return Factory(
        machines=machines,
        routes=routes,
        conversions=conversions,
        maintenance=maintenance,
        shift_minutes=rng.choice((120, 60, 480)),
        shifts=rng.randint(1, 8),
        decision_minutes=rng.choice((30, 60, 7)),
        conversion_limit=rng.choice((None, None, 40, 55 if roomy else 25)),
        queue_order=rng.choice(("arrival", "any")),
    )


def _random_lot(rng, factory, name):
    route = factory.route_of[rng.choice(factory.products)]
    return Lot(
        name,
        route[0].product,
        units=rng.choice((10.0, 1.0, 30.0, 7.5)),
        due=rng.choice((None, 60, 120, 240, 0, 1500, rng.randint(0, 600))),
        release=rng.choice((0, 0, 0, 10, 60, 130, 500)),
        step=rng.choice((None, None, rng.choice(route).number)),
        minutes={rng.choice(route).operation: rng.choice((0.0, 17.5, 80.0))} if rng.random() < 0.2 else {},
        importance=rng.choice((1, 1, 1, 0.5, 3)),
    )


SHOP_FEATURES = ("people", "lag_days", "loads")


def random_shop(seed, **settings):
    """A `random_plant` with people, mostly; and for every other seed each, with working days and loads."""
    rng = Random(f"shop {seed}")
    features = [name for name in PLANT_FEATURES + SHOP_FEATURES[1:] if rng.random() < 0.5]
    return random_plant(seed, features + ["people"] * (seed % 8 > 0), **settings)


def _open_hours(rng, factory, roomy):
    """Stretches are short, so that many jobs meet a closing. If `roomy`, one of each week holds any job."""
    patterns = [
        [("Mon-Fri", time(8), time(10, 40))],
        [("daily", time(8), time(9)), ("daily", time(9, 20), time(12))],
        [("daily", time(22), time(8, 30)), ("Fri,Sat", time(9), time(9, 45))],
        [("Fri-Sun", time(9), time(11, 40)), (date(2030, 3, 29), time(11, 40), time(12))],
        *([] if roomy else [[("daily", time(8), time(9))], [(date(2030, 3, 29), time(8), time(14))]]),
    ]
    names = [machine.name for machine in factory.machines]
    cells = ["*"] * (rng.random() < 0.6) + rng.sample(names, rng.randint(0, min(2, len(names))))
    day = _START.date() + timedelta(days=rng.choice((0, 1, 3)))
    return replace(
        factory,
        routes=[
            replace(r, when_closed=rng.choice(("pause", "pause", "run", "avoid"))) for r in factory.routes
        ],
        calendar=[OpenHours(cell, *row) for cell in cells or ["*"] for row in rng.choice(patterns)],
        holidays=[Holiday(rng.choice(["*", *names]), day)] * (rng.random() < 0.3),
        start=_START,
        timezone=rng.choice((None, "Europe/Berlin")),
    )


def _lags(rng, factory, roomy):
    return replace(
        factory, routes=[replace(r, lag_minutes=rng.choice((0, 1, 25, 200))) for r in factory.routes]
    )


def _ovens(rng, factory, roomy):
    """Rows do not tell whether jobs of no length share a run, so a batch of several products takes time."""
    capacities = rng.sample([2, 3, 4, 1, 1, 1][: len(factory.machines) + 1], len(factory.machines))
    shared = {"batch": "hot", "minutes_per_lot": 20.0}
    return replace(
        factory,
        machines=[replace(m, capacity=c) for m, c in zip(factory.machines, capacities, strict=True)],
        routes=[replace(row, **shared) if rng.random() < 0.6 else row for row in factory.routes],
    )


def _resources(rng, factory, roomy):
    resources = [
        Resource("mould"),
        Resource("operator", rng.randint(1, 2)),
        Resource("setter", 1, "conversion"),
    ]
    needs = [[resource.name for resource in resources if rng.random() < 0.45] for _ in factory.routes]
    routes = [replace(row, needs=own) for row, own in zip(factory.routes, needs, strict=True)]
    return replace(factory, routes=routes, resources=resources)


def _people(rng, factory, roomy):
    """If `roomy`, everyone is there in each machine's longest stretch."""
    early, late = ("daily", time(0), time(10)), ("daily", time(10), time(0))
    anna, ben = (early, late) if not roomy else (("daily", time(21), time(12)), ("daily", time(20), time(13)))
    during = rng.choice(("work", "work", "job"))
    people = [
        Resource("fitter", 3, during, *early),
        Resource("fitter", rng.choice((2, 3) if roomy else (1, 2)), during, *late),
        Resource("Anna", 1, "work", *anna),
        Resource("Ben", 1, rng.choice(("work", "job")), *ben),
        Resource("helper", rng.randint(1, 2), "work"),
        Resource(
            "rigger", 1, "conversion", "daily", time(21) if roomy else time(8, 10), time(12 if roomy else 9)
        ),
    ]
    entries = ("fitter", "2 x fitter"), ("Anna or Ben", "Anna", "Ben or 2 x fitter"), ("helper",), ("rigger",)

    def needs(row):
        own = [rng.choice(some) for some in entries if rng.random() < 0.4]
        return [*row.needs, *(x for x in own if not (x.endswith("or 2 x fitter") and own[0] != x))]

    away = [Holiday("Anna", _START.date() + timedelta(days=rng.randint(0, 2)))] * (rng.random() < 0.3)
    return replace(
        factory,
        routes=[replace(row, needs=needs(row)) for row in factory.routes],
        resources=[*factory.resources, *people],
        holidays=[*factory.holidays, *away],
        start=_START,
    )


def _lag_days(rng, factory, roomy):
    return replace(factory, routes=[replace(r, lag_days=rng.choice((0, 0, 1, 3))) for r in factory.routes])


def _loads(rng, factory, roomy):
    def limited(machine):
        capacity = rng.choice((machine.capacity, limits.CAPACITY))
        return replace(machine, capacity=capacity, capacity_units=rng.choice((20, 40)))

    # As in `_ovens`, a batch takes time.
    routes = [
        replace(r, size=rng.choice((1, 1, 0.1, 1.3)), minutes_per_lot=r.minutes_per_lot or 5)
        for r in factory.routes
    ]
    machines = [limited(machine) if rng.random() < 0.6 else machine for machine in factory.machines]
    return replace(factory, machines=machines, routes=routes)
