"""Turn a user's own modules and functions into the programs and first weights that a run keeps."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.env.leader_features import SUMMARY
from jaxfab.env.observation import FEATURES
from jaxfab.policies.networks import FOLLOWER, GOALS, LEADER, own_features
from jaxfab.policies.programs import PROGRAMS, Inputs, Program, make_program, stored
from jaxfab.policies.weights import Weights
from jaxfab.sim.choice import Choice
from jaxfab.training.forecast import LotView
from jaxfab.training.rewards import JobView
from jaxfab.xla.devices import on_the_cores

View = type[Choice] | type[JobView] | type[LotView]
UNTRAINED = "untrained"  # among a run's first weights: those of the user's modules
_VIEWS: dict[str, View] = {"features": Choice, "lot_value": LotView, "reward": JobView}
_WHOLE = {"step", "slot", "lot"}
_FLAGS = {"converts", "has_due", "last"}


@on_the_cores()
def own_weights(parts: Mapping[str, object], seed: int, leads: bool) -> Weights:
    """In their stored form. `parts` are by the names of `jaxfab.train`'s arguments."""
    programs: dict[str, Program] = {}
    untrained: dict[str, Weights] = {}
    for name, view in _VIEWS.items():
        if name in parts:
            with _explained(name):
                programs[name] = _function(parts[name], view, one_number=name != "features")
    goals = GOALS * leads
    if "leader" in parts:
        with _explained("leader"):
            programs["leader"], untrained[LEADER] = _network(
                parts["leader"], seed, lambda x: [x["summary"]], one_number=False, summary=SUMMARY
            )
        (goals,) = programs["leader"].shape
    if "follower" in parts:
        with _explained("follower"):
            programs["follower"], untrained[FOLLOWER] = _network(
                parts["follower"],
                seed + 1,
                lambda x: [jnp.concatenate([x["features"], x["own"]]), x["goals"]],
                one_number=True,
                features=len(FEATURES),
                own=own_features({PROGRAMS: programs}),
                goals=goals,
            )
    return stored({PROGRAMS: programs, UNTRAINED: untrained})


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the user's code may raise anything. The cause keeps its traceback
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{name} cannot be used: {cause}") from error


def _numbers(result: object, one_number: bool) -> Array:
    parts = jax.tree.leaves(result, is_leaf=lambda part: part is None)
    if not parts or not all(isinstance(x, Array | np.ndarray | np.generic | int | float) for x in parts):
        raise InputError(f"it must return numbers, not {type(result).__name__}")
    vector = jnp.concatenate([jnp.ravel(jnp.asarray(x, jnp.float32)) for x in parts])
    if one_number and len(vector) != 1:
        raise InputError(f"it must return one number, not {len(vector)}")
    return vector[0] if one_number else vector


def _function(function: object, view: View, one_number: bool) -> Program:
    if not callable(function):
        raise InputError(f"it must be a function, not a {type(function).__name__}")
    minutes = np.int32 if view is Choice else np.float32  # a rule's `choice` has whole minutes

    def example(name: str) -> Array:
        kind = np.bool_ if name in _FLAGS else np.int32 if name in _WHOLE else minutes
        return jnp.zeros((), np.float32 if name == "importance" else kind)

    inputs = {name: example(name) for name in view._fields}
    return make_program(lambda _, given: _numbers(function(view(**given)), one_number), {}, inputs)


def _network(
    module: object, seed: int, arguments: Callable[[Inputs], list[Array]], one_number: bool, **widths: int
) -> tuple[Program, Weights]:
    if not isinstance(module, nn.Module):
        raise InputError(f"it must be an instance of a flax.linen.Module, not {module!r}")
    inputs = {name: jnp.zeros(width, jnp.float32) for name, width in widths.items()}
    variables = jax.jit(partial(module.init, jax.random.key(seed % 2**32)))(*arguments(inputs))
    if others := set(variables) - {"params"}:
        raise InputError(f"it may have parameters only, and it has {min(others)}")
    weights = jax.tree.map(partial(np.asarray, dtype=np.float32), nn.meta.unbox(variables.get("params", {})))

    def apply(weights: Weights, given: Inputs) -> Array:
        return _numbers(module.apply({"params": weights}, *arguments(given)), one_number)

    return make_program(apply, weights, inputs), weights
