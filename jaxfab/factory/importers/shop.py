"""What the importers of job, flow and single-stage shops share."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.generator.shop import ShopJob, shop_factory
from jaxfab.factory.model import Factory
from jaxfab.factory.model.faults import TableError


def imported_shop(path: Path, jobs: Sequence[ShopJob], machines: int, first_machine: int = 1) -> Factory:
    """The shop of the file `path`, whose machines take lots in any order. The rest is `shop_factory`'s."""
    try:
        return replace(shop_factory(jobs, machines, path.stem, first_machine), queue_order="any")
    except TableError as error:
        raise InputError(f"{path}: the instance is too large: {error}") from None


def shifts_with_setups(factory: Factory, minutes: Sequence[int]) -> int:
    """The shifts of `factory`, and room for a conversion of the mean of `minutes` before each job."""
    extra = len(factory.steps) * sum(minutes) / max(len(minutes), 1) / len(factory.machines)
    return factory.shifts + math.ceil(extra / factory.shift_minutes)
