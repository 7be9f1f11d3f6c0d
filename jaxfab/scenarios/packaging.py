"""Synthetic packaging-and-test factories of a given size, or of any."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice, pairwise
from random import Random
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.model import Factory
from jaxfab.scenarios.assembly import Conditions, Operation, Product, assemble_factory, draw_shift_minutes
from jaxfab.scenarios.draws import log_uniform

# Products and routes of a packaging-and-test line.


class _Entry(NamedTuple):
    stage: int  # a route takes at most one operation of each stage
    operation: Operation


def _entry(stage: int, name: str, group: str, length: float, conversion: float) -> _Entry:
    return _Entry(stage, Operation(name, group, length, conversion))


_ATTACH, _BOND = 3, 5  # a stacked package goes through these stages twice

# A factory of n operations has the first n. Within a stage, lead-frame processes come first.
_CATALOGUE = (
    _entry(12, "final-test", "tester", 1.4, 1.5),
    _entry(_BOND, "wire-bond", "wire-bonder", 1.5, 1.3),
    _entry(_ATTACH, "die-attach", "die-bonder", 1.0, 1.3),
    _entry(7, "transfer-mould", "mould-press", 0.9, 1.6),
    _entry(2, "blade-saw", "wafer-saw", 0.9, 0.5),
    _entry(14, "tape-and-reel", "packer", 0.7, 0.7),
    _entry(8, "plating", "plating-line", 0.8, 0.5),
    _entry(12, "hot-test", "tester", 1.5, 1.5),
    _entry(11, "burn-in", "burn-in-oven", 1.7, 1.0),
    _entry(_BOND, "copper-wire-bond", "copper-bonder", 1.4, 1.5),
    _entry(10, "trim-and-form", "trim-press", 0.7, 1.4),
    _entry(8, "ball-attach", "ball-mounter", 1.0, 1.4),
    _entry(2, "laser-saw", "wafer-saw", 0.8, 0.5),
    _entry(10, "package-saw", "singulator", 0.9, 1.0),
    _entry(_ATTACH, "film-die-attach", "film-bonder", 1.1, 1.4),
    _entry(7, "compression-mould", "compression-press", 1.1, 1.6),
    _entry(14, "tray-pack", "packer", 0.6, 0.7),
    _entry(9, "laser-mark", "marker", 0.4, 0.4),
    _entry(12, "rf-test", "rf-tester", 1.5, 1.6),
    _entry(11, "dynamic-burn-in", "dynamic-oven", 1.8, 1.2),
    _entry(_BOND, "stud-bump", "stud-bumper", 1.2, 1.2),
    _entry(1, "backgrind", "grinder", 0.7, 0.5),
    _entry(4, "plasma-clean", "plasma-cleaner", 0.4, 0.3),
    _entry(_ATTACH, "flip-chip-attach", "flip-chip-bonder", 1.2, 1.5),
    _entry(7, "underfill", "dispenser", 1.0, 0.9),
    _entry(1, "wafer-polish", "grinder", 0.8, 0.5),
    _entry(6, "optical-inspection", "inspector", 0.4, 0.4),
    _entry(6, "x-ray-inspection", "x-ray", 0.6, 0.4),
    _entry(13, "system-test", "system-tester", 1.5, 1.2),
    _entry(13, "cold-test", "cold-tester", 1.4, 1.4),
    _entry(4, "flux-clean", "washer", 0.5, 0.3),
    _entry(9, "ink-mark", "ink-marker", 0.5, 0.6),
)
_OPTIONAL_STAGES = {1, 4, 6, 9, 11, 13}

_PACKAGES = {
    "SOIC": (8, 14, 16, 20, 28),
    "TSSOP": (14, 20, 24, 38, 48),
    "QFP": (44, 64, 100, 144, 176),
    "QFN": (16, 24, 32, 48, 64),
    "LGA": (28, 52, 80, 124, 196),
    "CSP": (36, 49, 81, 121, 169),
    "SIP": (72, 96, 132, 180, 240),
    "BGA": (144, 256, 324, 484, 676),
    "FCBGA": (529, 625, 784, 900, 1156),
}

_Choices = list[Operation | None]  # a product's operation at each stage


def draw_products(
    rng: Random, products: int, operations: int, groups: int, out_degree: float, reentry: float
) -> list[Product]:
    """Routes that use every operation, on at most `groups` machine groups, as near `out_degree` as found."""
    stages = _stages(operations, products, groups)
    stacked = set(rng.sample(range(products), round(reentry * products)))
    # Start from parallel lanes, which have few arcs and use every operation.
    choices: list[_Choices] = [
        [stage[p * len(stage) // products].operation for stage in stages] for p in range(products)
    ]
    _rewire(rng, stages, choices, stacked, round(out_degree * operations))
    return [
        Product(
            name, family, rng.choice((600, 900, 1200, 1600, 2400)), _route(stages, choices[p], p in stacked)
        )
        for p, (name, family) in enumerate(_names(products))
    ]


def _stages(operations: int, products: int, groups: int) -> list[list[_Entry]]:
    entries = []
    for i, (stage, operation) in enumerate(islice(cycle(_CATALOGUE), operations)):
        if line := i // len(_CATALOGUE):  # past the catalogue's end, further lines of the same processes
            operation = replace(
                operation, name=f"{operation.name}-{line + 1}", group=f"{operation.group}{line + 1}"
            )
        entries.append(_Entry(stage, operation))
    entries.sort(key=lambda entry: entry.stage)

    names = list(dict.fromkeys(entry.operation.group for entry in entries))
    if len(names) > groups:  # too few machines: neighbouring operations share a work cell
        cell = {name: f"cell{i * groups // len(names) + 1}" for i, name in enumerate(names)}
        entries = [_Entry(stage, replace(op, group=cell[op.group])) for stage, op in entries]

    stages: list[list[_Entry]] = []
    for entry in entries:
        # A stage with more operations than products would leave some unused, so it is split.
        if stages and stages[-1][0].stage == entry.stage and len(stages[-1]) < products:
            stages[-1].append(entry)
        else:
            stages.append([entry])
    return stages


def _route(stages: Sequence[Sequence[_Entry]], choices: _Choices, stacked: bool) -> list[Operation]:
    taken = [(stage[0].stage, op) for stage, op in zip(stages, choices, strict=True) if op]
    if not stacked:
        return [op for _, op in taken]
    first_die = [op for stage, op in taken if stage <= _BOND]
    return first_die + [op for stage, op in taken if stage >= _ATTACH]


def _rewire(
    rng: Random, stages: Sequence[Sequence[_Entry]], choices: list[_Choices], stacked: set[int], target: int
) -> None:
    """Change one product's stage at a time, and keep what takes the arcs no further from `target`."""

    def arcs_of(p: int) -> list[tuple[str, str]]:
        return list(pairwise(op.name for op in _route(stages, choices[p], p in stacked)))

    arcs = Counter(arc for p in range(len(choices)) for arc in arcs_of(p))
    users = Counter(op for row in choices for op in row)
    cells = len(choices) * len(stages)
    for attempt in range(min(8 * cells, 20_000)):
        if attempt >= 2 * cells and len(arcs) == target:
            break
        p, s = rng.randrange(len(choices)), rng.randrange(len(stages))
        skip = stages[s][0].stage in _OPTIONAL_STAGES and rng.random() < 0.6
        old, new = choices[p][s], None if skip else rng.choice(stages[s]).operation
        if new is old or (old and users[old] == 1):
            continue
        before = arcs_of(p)
        choices[p][s] = new
        changed = arcs.copy()
        changed.subtract(before)
        changed.update(arcs_of(p))
        changed = +changed
        if abs(len(changed) - target) <= abs(len(arcs) - target):
            arcs = changed
            users[old] -= 1
            users[new] += 1
        else:
            choices[p][s] = old


def _names(products: int) -> list[tuple[str, int]]:
    """Each product's name and family. A family is a package type, of about four products."""
    families = -(-products // 4)
    packages = list(_PACKAGES)
    members: Counter[int] = Counter()
    used: Counter[str] = Counter()
    names = []
    for p in range(products):
        family = p * families // products
        package = packages[(2 * family + 1) * len(packages) // (2 * families)]
        name = f"{package}{_PACKAGES[package][members[family]]}"
        members[family] += 1
        used[name] += 1
        names.append((name if used[name] == 1 else f"{name}-v{used[name]}", family))
    return names


def generate_factory(
    seed: int,
    *,
    products: int = 6,
    operations: int = 8,
    machines: int = 24,
    shifts: int = 14,
    out_degree: float = 1.35,
    load: float = 0.65,
    job_minutes: float = 120.0,
    conversion_minutes: float = 80.0,
    lead_factor: float = 2.6,
    largest_group: int | None = None,
    name: str = "synthetic",
) -> Factory:
    """A synthetic packaging-and-test factory. The same arguments give the same factory.

    Args:
        seed: of all that is random.
        products: their exact number.
        operations: their exact number.
        machines: their exact number.
        shifts: in the horizon.
        out_degree: the mean number of operations that can follow one, met as nearly as the routes allow.
        load: the share of its time that the busiest machine group needs for mean demand, before conversions.
        job_minutes: the mean job.
        conversion_minutes: a typical conversion between families.
        lead_factor: a lot's lead time over its processing time.
        largest_group: a group has more machines than this only if every group is full.
        name: the factory's.
    """
    for argument, value, least, most in (
        ("products", products, 1, 1_000),
        ("operations", operations, 1, 500),
        ("machines", machines, 1, 10_000),
        ("shifts", shifts, 1, 10_000),
        ("out_degree", out_degree, 0, 100),
        ("load", load, 0.001, 10),
        ("job_minutes", job_minutes, 1, 10_000),
        ("conversion_minutes", conversion_minutes, 0, 10_000),
        ("lead_factor", lead_factor, 1, 100),
        ("largest_group", 1 if largest_group is None else largest_group, 1, math.inf),
    ):
        if not least <= value <= most:
            raise InputError(f"{argument} must be between {least:,} and {most:,}, not {value}")
    conditions = Conditions(
        machines,
        shifts,
        load=load,
        job_minutes=job_minutes,
        conversion_minutes=conversion_minutes,
        lead_factor=lead_factor,
        largest_group=largest_group,
    )
    rng = Random(f"packaging {seed}")
    catalogue = draw_products(rng, products, operations, machines, out_degree, reentry=0.1)
    return replace(assemble_factory(rng, catalogue, conditions), name=name)


def draw_packaging(rng: Random) -> Factory:
    machines = rng.randint(20, 128)
    shift = draw_shift_minutes(rng)
    job = shift * log_uniform(rng, 0.08, 0.3)
    conditions = Conditions(
        machines,
        shifts=rng.randint(16, 42),
        shift_minutes=shift,
        load=rng.uniform(0.45, 0.85),
        job_minutes=job,
        conversion_minutes=job * rng.triangular(0.1, 1.5, 0.6),
        lead_factor=log_uniform(rng, 1.5, 4.5),
        least_active=rng.choice((0.5, 0.5, 0.75, 1)),
        tooled=rng.choice((0, 0, 0.1, 0.5)),
        unequal=rng.choice((0, 0.2, 0.6)),
        limited=rng.random() < 0.75,
    )
    products = rng.randint(4, min(23, machines // 2))
    operations = rng.randint(5, min(28, machines // 3))
    reentry = rng.choice((0, 0.1, 0.3))
    catalogue = draw_products(rng, products, operations, machines, rng.uniform(1.1, 1.8), reentry)
    return assemble_factory(rng, catalogue, conditions)


def draw_small_plant(rng: Random) -> Factory:
    return _draw_line(rng, rng.randint(6, 40), tooled=rng.choice((0, 0, 0.3)))


def draw_tooled(rng: Random) -> Factory:
    return _draw_line(rng, rng.randint(24, 80), tooled=rng.uniform(0.2, 1))


def draw_bottleneck(rng: Random) -> Factory:
    return _draw_line(rng, rng.randint(30, 110), tooled=rng.choice((0, 0, 0.1)), uneven=True)


def _draw_line(rng: Random, machines: int, tooled: float, uneven: bool = False) -> Factory:
    """From light load to overload, with tools that may be short on average."""
    shift = draw_shift_minutes(rng)
    job = shift * log_uniform(rng, 0.08, 0.3)
    conditions = Conditions(
        machines,
        shifts=rng.randint(16, 42),
        shift_minutes=shift,
        load=rng.uniform(0.7, 1.05) if uneven else rng.triangular(0.35, 1.0, 0.7),
        evenness=0.4 if uneven else Conditions.evenness,
        job_minutes=job,
        conversion_minutes=job * rng.triangular(0.1, 1.6, 0.7),
        lead_factor=log_uniform(rng, 2 if uneven else 1.6, 4),
        least_active=rng.choice((0.4, 0.5, 0.75, 1)),
        tooled=tooled,
        tool_margin=rng.uniform(0.9, 1.8),
        unequal=rng.choice((0, 0.2, 0.6)),
        limited=rng.random() < 0.75,
    )
    products = rng.randint(8 if uneven else 3, min(23, max(5, machines // 2)))
    operations = rng.randint(7 if uneven else 3, min(20, max(4, machines // 3)))
    reentry = rng.choice((0, 0.2, 0.5))
    catalogue = draw_products(rng, products, operations, machines, rng.uniform(1.1, 1.8), reentry)
    return assemble_factory(rng, catalogue, conditions)
