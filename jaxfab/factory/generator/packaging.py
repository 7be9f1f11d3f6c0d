"""Synthetic packaging-and-test factories of a given size, or of any."""

import math
from dataclasses import replace
from random import Random

from jaxfab.common.errors import InputError
from jaxfab.factory.generator.assembly import Conditions, assemble_factory, draw_shift_minutes
from jaxfab.factory.generator.distributions import log_uniform
from jaxfab.factory.generator.packaging_routes import draw_products
from jaxfab.factory.model import Factory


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
