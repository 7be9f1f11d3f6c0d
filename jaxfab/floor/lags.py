"""Lags: after some jobs a lot must rest before it goes on or is finished, while the machine is free."""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.xla.scalar import get


class Lags(NamedTuple):
    after: Array  # (Q,) minutes
    least: Array  # (S,) on any of its machines
    ahead: Array  # (S,) the sum of those from here to the end of the route


def encode(numbering: Numbering) -> Lags:
    factory, column = numbering.factory, numbering.column
    sums = ([*accumulate(step.least_lag for step in reversed(route))] for route in factory.route_of.values())
    after = [own.route.lag_minutes if own.route else 0 for own in numbering.qualifications]
    return Lags(
        after=column("qualifications", after),
        least=column("steps", [step.least_lag for step in factory.steps]),
        ahead=column("steps", [min(total, 2**27) for route in sums for total in reversed(route)]),
    )


def after(arrays: FactoryArrays, qualification: Array) -> Array:
    return get(arrays.lags.after, qualification) if arrays.lags else jnp.int32(0)


def least(arrays: FactoryArrays, step: Array) -> Array:
    return get(arrays.lags.least, step) if arrays.lags else jnp.int32(0)


def ahead(arrays: FactoryArrays, step: Array) -> Array:
    return get(arrays.lags.ahead, step) if arrays.lags else jnp.int32(0)
