"""The arrays of an environment's factories, in one shape, and those that an episode's parameters pick."""

from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.env.core.task import Task
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import DrawnDemand, Source
from jaxfab.sim.encoding.instance import Instance, padded_alike
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.params import Params, scaled
from jaxfab.xla.scalar import get, packed_on_host, unpacked

T = TypeVar("T")


class Instances:
    """Wherever `params` is None, it is the first factory as its tables have it, and nothing is computed."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        each = [task.instance() for task in tasks]
        if any(one.arrays.plant for one in each):
            each = [
                one if one.arrays.plant else task.instance(plant=True)
                for task, one in zip(tasks, each, strict=True)
            ]
        for number, one in enumerate(each):
            if type(one.source) is not type(each[0].source):
                raise InputError(
                    f"only one of the factories 0 ({tasks[0].factory.name}) and {number} "
                    f"({tasks[number].factory.name}) has a demand table. "
                    "Episodes must come from demand in all, or from past order books in all"
                )
        self.each: list[Instance] = padded_alike(each)
        self.stacked: Instance = jax.tree.map(lambda *leaves: np.stack(leaves), *self.each)
        self.cells = on_host(packed_on_host([one.arrays for one in self.each]))
        self._demands = np.array([task.demand for task in tasks], np.float32)

    def arrays(self, params: Params | None, stacked: FactoryArrays | None = None) -> FactoryArrays:
        """Whole arrays. Within a kernel, give it `self.stacked.arrays` as that kernel received them."""
        return scaled(_picked(stacked or self.stacked.arrays, params), params)

    def in_place(self, params: Params | None, cells: Array) -> FactoryArrays:
        """The same without a copy, for reading inside a kernel that has received `self.cells`."""
        number = params.factory if params and len(self.each) > 1 else 0
        return scaled(unpacked(cells, self.each[0].arrays, number), params, on_reading=True)

    def source(self, params: Params | None) -> Source:
        source = _picked(self.stacked.source, params)
        if params is None or not isinstance(source, DrawnDemand):
            return source
        most = _picked(self._demands, params)
        return source._replace(rate=source.rate * jnp.where(params.demand < most, params.demand / most, 1))


def _picked(stacked: T, params: Params | None) -> T:
    return jax.tree.map(
        lambda x: get(x, jnp.int32(params.factory)) if params and len(x) > 1 else x[0], stacked
    )
