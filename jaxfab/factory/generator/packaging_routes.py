"""Products and routes of a packaging-and-test line."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice, pairwise
from random import Random
from typing import NamedTuple

from jaxfab.factory.generator.assembly import Operation, Product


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
