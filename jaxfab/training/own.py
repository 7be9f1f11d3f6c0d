"""Turn a user's own modules and functions into the programs and first weights that a run keeps."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import compress
from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, export
from jax.interpreters.partial_eval import dce_jaxpr

from jaxfab.common.errors import InputError
from jaxfab.env.leader_features import SUMMARY
from jaxfab.env.lot_values import LotView
from jaxfab.env.lots_observation import LotsObservation, check_most_lots, observation_shapes
from jaxfab.env.observation import FEATURES
from jaxfab.policies.networks import FOLLOWER, GOALS, LEADER, own_features
from jaxfab.policies.programs import PROGRAMS, Inputs, Program, make_program, stored
from jaxfab.policies.weights import LOTS_FOLLOWER, Weights
from jaxfab.sim.choice import Choice
from jaxfab.training.rewards import JobView
from jaxfab.xla.devices import on_the_cores

View = type[Choice] | type[JobView] | type[LotView]
UNTRAINED = "untrained"  # among a run's first weights: those of the user's modules
_VIEWS: dict[str, View] = {"features": Choice, "lot_value": LotView, "reward": JobView}
_MASKS = ("action_mask", "lot_mask", "machine_mask")
_WHOLE = {"step", "slot", "lot"}
_FLAGS = {"converts", "has_due", "last"}


def in_lots_view(parts: Mapping[str, object], view: str, most_lots: int | None) -> dict[str, object]:
    """The parts that were given to `train` with those arguments, as `own_weights` takes them."""
    if view not in ("turn", "lots"):
        raise InputError(f"view must be 'turn' or 'lots', not {view!r}")
    check_most_lots(most_lots, view)
    if parts["follower"] is None:
        raise InputError("view='lots' needs a follower: a Flax module from its observation to the scores")
    if others := [name for name in ("leader", "features") if parts[name] is not None]:
        raise InputError(f"{others[0]} does not go with view='lots'")
    return {**parts, "follower": None, LOTS_FOLLOWER: (parts["follower"], most_lots)}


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
    if LOTS_FOLLOWER in parts:
        with _explained("follower"):
            programs[LOTS_FOLLOWER], untrained[LOTS_FOLLOWER] = _lots_network(
                *cast(tuple[object, int | None], parts[LOTS_FOLLOWER]), seed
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


def _initialised(module: object, seed: int, *arguments: object) -> tuple[nn.Module, Weights]:
    if not isinstance(module, nn.Module):
        raise InputError(f"it must be an instance of a flax.linen.Module, not {module!r}")
    variables = jax.jit(partial(module.init, jax.random.key(seed % 2**32)))(*arguments)
    if others := set(variables) - {"params"}:
        raise InputError(f"it may have parameters only, and it has {min(others)}")
    return module, jax.tree.map(
        partial(np.asarray, dtype=np.float32), nn.meta.unbox(variables.get("params", {}))
    )


def _network(
    module: object, seed: int, arguments: Callable[[Inputs], list[Array]], one_number: bool, **widths: int
) -> tuple[Program, Weights]:
    inputs = {name: jnp.zeros(width, jnp.float32) for name, width in widths.items()}
    module, weights = _initialised(module, seed, *arguments(inputs))

    def apply(weights: Weights, given: Inputs) -> Array:
        return _numbers(module.apply({"params": weights}, *arguments(given)), one_number)

    return make_program(apply, weights, inputs), weights


def _lots_network(module: object, most_lots: int | None, seed: int) -> tuple[Program, Weights]:
    """Its program takes any factory, and only those parts of the observation that it reads."""

    def blank(shapes: LotsObservation) -> LotsObservation:
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

    example = blank(observation_shapes(most_lots or 5, 4, 3, 2))
    network, weights = _initialised(module, seed, example)

    def apply(weights: Weights, given: Inputs) -> Array:
        sizes = given["lot_mask"].shape[0], given["machine_mask"].shape[0]
        scores = network.apply({"params": weights}, blank(observation_shapes(*sizes, 1, 1))._replace(**given))
        if not isinstance(scores, Array) or scores.shape != given["action_mask"].shape:
            raise InputError("it must return one score for each lot, and then one for waiting")
        return scores.astype(jnp.float32)

    traced = jax.make_jaxpr(lambda seen: apply(weights, seen._asdict()))(example)
    read = {*compress(example._fields, dce_jaxpr(traced.jaxpr, [True])[1]), *_MASKS}
    scope = export.SymbolicScope()
    lots, *others = cast(tuple[int, ...], export.symbolic_shape("lots, machines, steps, route", scope=scope))
    inputs = observation_shapes(most_lots or lots, *others)._asdict()
    try:
        return make_program(apply, weights, {name: inputs[name] for name in sorted(read)}, scope), weights
    except Exception as error:  # JAX and Flax have several kinds for a size that had to be known
        sizes = "machines and steps" if most_lots else "lots, machines and steps"
        raise InputError(f"it must take any number of {sizes}. {type(error).__name__}: {error}") from error
