"""A hypothesis strategy for small, odd factories with an order book. Their floors may get stuck."""

from collections import Counter

from hypothesis import strategies as st

from jaxfab.factory.model import NO_SETUP, Conversion, Factory, Lot, Machine, Maintenance, RouteStep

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
