"""What the leader sees of each product: what its lots cost on the machines that will be short of time.

The *outlook* is the stretch of time ahead in which it counts the jobs that must begin. A station's or a
tool's *heat* is the share of the outlook that those jobs need. A product is named by its first step.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxfab.env.observation import squashed, stacked
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.foresight import is_known
from jaxfab.floor.state import State
from jaxfab.floor.timing import due_time, fastest, slack
from jaxfab.floor.tools import count as tool_count
from jaxfab.xla.scalar import find, get, loop, put, size, while_loop

T = TypeVar("T")
U = TypeVar("U")
OUTLOOK_JOBS, OUTLOOK_ROUTES = 40.0, 3.5  # typical ones; the longer of the two
CAMPAIGN = 24.0  # typical jobs' time in which each setup in demand needs one conversion
LOST = 0.3  # what the work of a lost lot counts for, if it can be put off
STEEPNESS = 6.0  # of a minute's price in its heat


class ProductFeatures(NamedTuple):
    """A cost is the logarithm of priced minutes for each lot, less its mean over the products."""

    work_cost: Array
    converted_cost: Array  # with its conversions
    cost: Array  # with the lost lots that are in the way, for each lot that can be saved, by importance
    lots: Array  # likewise a logarithm less its mean
    lost: Array  # share of its released lots
    overdue: Array  # the worst lot, in typical routes
    hopeless: Array  # it has no lot to save
    heat: Array  # the highest on its route; this and the next three less 1
    heat_left: Array  # there, if every dearer product were given up
    tool_heat: Array
    factory_heat: Array  # the highest anywhere
    overtaking: Array
    last_goal: Array


SUMMARY = len(ProductFeatures._fields)


class _Demand(NamedTuple):
    """Of a step, within the outlook."""

    savable: Array  # minutes of work
    lost: Array
    jobs: Array


class _Lots(NamedTuple):
    """Of a product, with a job within the outlook."""

    lots: Array
    importance: Array  # of those that can be on time
    released: Array
    lost: Array


class _Priced(NamedTuple):
    """Of a product, over its route."""

    work: Array
    conversions: Array
    needed: Array  # to save the lots that can be saved
    heat: Array
    hottest: Array  # step
    tool_heat: Array


def _read(kind: Callable[..., T], table: Array, index: Array) -> T:
    """Records are rows of one array, since each array that a loop touches makes it slower."""
    return kind(*get(table, index))


def _add(table: Array, index: Array, record: tuple[Array, ...]) -> Array:
    return put(table, index, get(table, index) + stacked(*record))


def _blank(arrays: FactoryArrays, fields: tuple[str, ...]) -> Array:
    return jnp.zeros((size(arrays.steps.setup), len(fields)), jnp.float32)


def _count(arrays: FactoryArrays, state: State, outlook: Array) -> tuple[Array, Array, Array]:
    """Tables of `_Demand` and of `_Lots`, and the most minutes by which a product's lot is lost."""

    def visit(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        lot, demand, lots, overdue = carry
        at, dated = get(state.lots.step, lot), due_time(state, lot) < NEVER
        spare = slack(arrays, state, lot, at, jnp.maximum(state.now, get(state.lots.arrival, lot)))
        lost, product = spare < 0, get(arrays.steps.first, at)

        def soon(step: Array) -> Array:
            return dated & (step > 0) & (slack(arrays, state, lot, step, state.now) < outlook)

        def job(both: tuple[Array, Array]) -> tuple[Array, Array]:
            step, minutes = both[0], fastest(arrays, state, lot, both[0])
            counted = _Demand(savable=minutes * ~lost, lost=minutes * lost, jobs=jnp.int32(1))
            return get(arrays.steps.following, step), _add(both[1], step, counted)

        counts, released = soon(at), get(state.book.release, lot) <= state.now
        own = _Lots(
            lots=counts,
            importance=(counts & ~lost) * get(state.book.importance, lot),
            released=counts & released,
            lost=counts & released & lost,
        )
        return (
            find(lot + 1, last, open_lot),
            while_loop(lambda both: soon(both[0]), job, (at, demand))[1],
            _add(lots, product, own),
            put(overdue, product, jnp.maximum(get(overdue, product), -spare * counts)),
        )

    def open_lot(lot: Array) -> Array:
        soon = get(state.book.release, lot) < state.now + outlook * arrays.pace
        return (get(state.lots.step, lot) > 0) & soon & is_known(state, lot)

    last, overdue = size(state.lots.step), jnp.zeros(size(arrays.steps.setup), jnp.int32)
    start = find(1, last, open_lot), _blank(arrays, _Demand._fields), _blank(arrays, _Lots._fields), overdue
    return while_loop(lambda carry: carry[0] < last, visit, start)[1:]


def each_product(
    arrays: FactoryArrays,
    state: State,
    last_goal: Callable[[Array, T], Array],
    visit: Callable[[Array, Array, T], T],
    carry: T,
) -> T:
    """Fold `visit(product, its (SUMMARY,) features, carry)` over the products with lots in the outlook."""
    steps, times = arrays.steps, arrays.times
    outlook = jnp.maximum(OUTLOOK_JOBS * times.typical_job, OUTLOOK_ROUTES * times.typical_route)
    demand, lots, overdue = _count(arrays, state, jnp.minimum(outlook, NEVER // 2).astype(jnp.int32))
    in_the_way = jnp.where(arrays.overtaking, LOST, 1)

    def shares(step: Array, lost: Array | float) -> tuple[Array, Array]:
        """Of one machine's outlook, for the step's work and for its conversions."""
        own = _read(_Demand, demand, step)
        conversions = jnp.minimum(own.jobs, outlook / (CAMPAIGN * times.typical_job))
        return (own.savable + lost * own.lost) / outlook, conversions * get(steps.conversion, step) / outlook

    def warm(step: Array, heats: tuple[Array, Array]) -> tuple[Array, Array]:
        work, conversions = shares(step, LOST)
        first, setup, tools = get(steps.shares, step), get(steps.setup, step), tool_count(arrays, step)

        def share(row: Array, heat: Array) -> Array:
            station = get(arrays.shares.station, row)
            return put(
                heat, station, get(heat, station) + (work + conversions) * get(arrays.shares.weight, row)
            )

        return (
            loop(first, first + get(steps.share_count, step), share, heats[0]),
            put(heats[1], setup, get(heats[1], setup) + jnp.where(tools > 0, work / tools, 0)),
        )

    cold = jnp.zeros(size(arrays.station_size), jnp.float32), jnp.zeros(size(steps.setup), jnp.float32)
    heat, tool_heat = loop(1, arrays.step_count, warm, cold)
    highest = loop(0, arrays.machine_count, lambda m, most: jnp.maximum(most, get(heat, m)), jnp.float32(0))

    def station_of(step: Array) -> tuple[Array, Array]:
        return get(arrays.shares.station, get(steps.shares, step)), get(
            arrays.shares.weight, get(steps.shares, step)
        )

    def price(step: Array, table: Array) -> Array:
        (station, weight), product = station_of(step), get(steps.first, step)
        so_far, own = _read(_Priced, table, product), get(heat, station)
        rate = weight * jnp.exp(jnp.maximum(STEEPNESS * (own - highest), -8))
        work, conversions = shares(step, 1.0)
        hotter = own > so_far.heat
        priced = _Priced(
            work=so_far.work + rate * work,
            conversions=so_far.conversions + rate * conversions,
            needed=so_far.needed + rate * (shares(step, in_the_way)[0] + conversions),
            heat=jnp.maximum(own, so_far.heat),
            hottest=jnp.where(hotter, step, so_far.hottest),
            tool_heat=jnp.maximum(so_far.tool_heat, get(tool_heat, get(steps.setup, step))),
        )
        return put(table, product, stacked(*priced))

    priced = loop(1, arrays.step_count, price, _blank(arrays, _Priced._fields))

    def costs(product: Array) -> Array:
        """(4,) the first four features, before their means are taken off."""
        own, count = _read(_Priced, priced, product), _read(_Lots, lots, product)
        each = stacked(own.work, own.work + own.conversions, own.needed, count.lots)
        return jnp.log(
            1e-12 + each / stacked(count.lots + 1e-3, count.lots + 1e-3, count.importance + 0.3, 1)
        )

    def next_product(start: Array | int) -> Array:
        return find(start, arrays.step_count, lambda step: _read(_Lots, lots, step).lots > 0)

    def over_products(body: Callable[[Array, U], U], carry: U) -> U:
        def one(both: tuple[Array, U]) -> tuple[Array, U]:
            return next_product(both[0] + 1), body(*both)

        return while_loop(lambda both: both[0] < arrays.step_count, one, (next_product(1), carry))[1]

    def total(product: Array, tables: tuple[Array, Array]) -> tuple[Array, Array]:
        own = costs(product)
        return put(tables[0], product, own), tables[1] + stacked(own, 1)

    blank = jnp.zeros((size(steps.setup), 4), jnp.float32), jnp.zeros(5, jnp.float32)
    cost_table, sums = over_products(total, blank)

    def describe(product: Array, carry: T) -> T:
        own, count = _read(_Priced, priced, product), _read(_Lots, lots, product)
        hottest, cost = own.hottest.astype(jnp.int32), get(cost_table, product)
        machine = get(arrays.eligible.machine, get(steps.eligible, hottest))

        def cheaper(qualification: Array, left: Array) -> Array:
            step = get(arrays.qualifications.step, qualification)
            (station, weight), rival = station_of(step), get(cost_table, get(steps.first, step))[2]
            kept = (station == station_of(hottest)[0]) & (rival <= cost[2])
            return left + kept * weight * sum(shares(step, in_the_way))

        first = get(arrays.machines.first_qualification, machine)
        left = loop(first, first + get(arrays.machines.qualification_count, machine), cheaper, jnp.float32(0))
        work_cost, converted_cost, saving_cost, many = cost - sums[:4] / sums[4]
        features = ProductFeatures(
            work_cost=work_cost,
            converted_cost=converted_cost,
            cost=saving_cost,
            lots=many,
            lost=count.lost / (count.released + 0.5),
            overdue=get(overdue, product) / times.typical_route,
            hopeless=count.importance == 0,
            heat=3 * (own.heat - 1),
            heat_left=3 * (left - 1),
            tool_heat=own.tool_heat - 1,
            factory_heat=3 * (highest - 1),
            overtaking=arrays.overtaking,
            last_goal=last_goal(product, carry),
        )
        return visit(product, squashed(stacked(*features)), carry)

    return over_products(describe, carry)
