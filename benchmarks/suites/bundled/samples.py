"""Learn a small book from the best of the policy's own plays. No station is paid: one score says it all."""

from collections.abc import Callable
from functools import cache
from operator import itemgetter

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.sim.episodes import Episode
from jaxfab.sim.rollout import rollout
from jaxfab.sim.scoring import objective, outcome
from jaxfab.training.ppo import Turns
from jaxfab.training.recording import Record, Recorder, Turn
from jaxfab.training.rounds import Networks, Samples
from jaxfab.xla.devices import AXIS, SHARED, SPLIT, sharded
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, write

PLAYS = 16
TILT = 0.7  # a play's weight grows by e to this power with each standard deviation of its score


def leads(scores: Array) -> Array:
    """(plays,) advantages of unit size, most of which goes to the best few. Equal scores have none."""
    spread = scores.std()
    weights = jnp.exp(TILT * (scores - scores.mean()) / (spread + 1e-9))
    return (spread > 1e-6) * (weights - weights.mean()) / (weights.std() + 1e-9)


def _credit(recorded: Array, turns: Turns, ends: Array, advantages: Array) -> Turns:
    """Each play's turns lie between two of the `ends`."""

    def of_play(play: Array, turns: Turns) -> Turns:
        def of_turn(number: Array, turns: Turns) -> Turns:
            turn = Turn(*get(recorded, number))
            return write(
                turns,
                number,
                first=turn.first,
                options=turn.options,
                taken=turn.taken,
                following=0,
                reward=0,
                outcome=get(advantages, play),
                outcome_share=1,
            )

        return loop(get(ends, play), get(ends, play + 1), of_turn, turns)

    return loop(0, jnp.int32(PLAYS), of_play, turns)


def _compare(
    samples: Samples, networks: Networks, arrays: FactoryArrays, seed: Array, weight: Array, episodes: Episode
) -> Samples:
    samples, episode = jax.tree.map(itemgetter(0), (samples, episodes))
    one, stations = jnp.float32(1), jnp.zeros_like(arrays.steps.setup)

    def play(number: Array, carry: tuple[Record, Array, Array]) -> tuple[Record, Array, Array]:
        record, scores, ends = carry
        own = seed + (PLAYS * lax.axis_index(AXIS) + number).astype(jnp.uint32)
        recorder = Recorder(
            networks.policy, nn.sigmoid(networks.sharpness), stations, own, explore=one, keep=one
        )
        end = rollout(arrays, recorder, recorder.start(arrays, record, 1), episode)
        record, score = end.carry.record, objective(arrays, outcome(arrays, end.state, end.decisions))
        return record, scores.at[number].set(score), ends.at[number + 1].set(record.turn_count)

    start = samples.record, jnp.zeros(PLAYS), jnp.full(PLAYS + 1, samples.record.turn_count)
    record, scores, ends = lax.fori_loop(0, PLAYS, play, start)
    turns = kernel(_credit)(record.turns, samples.turns, ends, weight * leads(scores))
    return jax.tree.map(itemgetter(None), samples._replace(record=record, turns=turns))


@cache
def comparing_program(on: Mesh) -> Callable[..., Samples]:
    """Takes the arguments of `_compare`, with an episode for each device, and uses up the samples."""
    return jax.jit(sharded(_compare, (SPLIT, *[SHARED] * 4, SPLIT), SPLIT, on), donate_argnums=0)
