"""PPO (Schulman et al. 2017), from recorded turns to new weights: advantages, minibatches, loss, update.

Agents take their turns at uneven times, and a turn has any number of options. So time is discounted by the
minute, and the options are rows of one table, with no padding. `learn`, at the end, is the whole algorithm.
The paper's models act on a fixed clock: they bring their own tables, and share `ppo_loss` and `update`.

Each function is one device's part.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxfab.xla.devices import AXIS
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, put

W = TypeVar("W")
T = TypeVar("T")
CHUNK = 1024  # turns that the critic values at once. A table of turns holds a whole number of them
CRITIC_SHARE = 8  # it learns from one turn for every so many options of a minibatch


class Turns(NamedTuple):
    """A round's turns, each after the earlier ones of its agent."""

    first: Array  # (turns,) its first row among the options
    options: Array  # (turns,) how many it has
    taken: Array  # (turns,) the row of the one that was taken
    log_prob: Array  # (turns,) of that
    seen: Array  # (turns, inputs) by the critic
    following: Array  # (turns,) its agent's next turn; 0 after the last
    discount: Array  # (turns,) by which a reward fades until then
    trace: Array  # (turns,) and an advantage: GAE's lambda for that time
    reward: Array  # (turns,) paid to its agent until then
    outcome: Array  # (turns,) the advantage of its whole episode over other plays of it, of about unit size
    outcome_share: Array  # (turns,) how much that counts beside the rewards, from 0 to 1


class Hyperparameters(NamedTuple):
    clip: Array  # ()
    entropy: Array  # () weight of the bonus
    epochs: Array  # ()


class Model(NamedTuple, Generic[W]):
    """Functions of the weights."""

    scores: Callable[[W, Array], Array]  # of (options, columns) rows. The softmax of a turn's is the policy
    values: Callable[[W, Array], Array]  # of (turns, inputs) `Turns.seen`
    other_loss: Callable[[W, Array], Array]  # whatever else is learned in the step with that number
    # In place of `scores`, where each turn is one row: from their numbers to log-probabilities and entropies.
    of_rows: Callable[[W, Array], tuple[Array, Array]] | None = None


class Diagnostics(NamedTuple):
    kl: Array  # () of the new policy from the one that played
    clipped_share: Array  # ()
    entropy: Array  # ()


def advantages(turns: Turns, values: Array, count: Array) -> Array:
    """(turns,) generalised advantage estimates, along each agent's own turns."""

    def earlier(back: Array, estimates: Array) -> Array:
        turn = count - 1 - back
        following = get(turns.following, turn)
        ahead = get(values, following) + get(turns.trace, turn) * get(estimates, following)
        ahead = jnp.where(following > 0, get(turns.discount, turn) * ahead, 0)
        return put(estimates, turn, get(turns.reward, turn) + ahead - get(values, turn))

    return loop(0, count, earlier, jnp.zeros_like(values))


def minibatches(
    turns: Turns, count: Array, stride: Array, blank: Array, size: int
) -> tuple[Array, Array, Array]:
    """Deal every `stride`-th turn, round and round, into minibatches of `size` options. None is split.

    Gives each place's row among the options and its turn, where -1 pads, and the number of places used.
    """

    def deal(_: Array, carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        rows, owners, used, turn = carry
        first, options = get(turns.first, turn), get(turns.options, turn)
        used = jnp.where(lax.rem(used, size) + options > size, (lax.div(used, size) + 1) * size, used)

        def place(k: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(both[0], used + k, first + k), put(both[1], used + k, turn)

        return *loop(0, options, place, (rows, owners)), used + options, lax.rem(turn + stride, count)

    return loop(0, count, deal, (blank, blank - 1, jnp.int32(0), jnp.int32(0)))[:3]


def ppo_loss(
    log_prob: Array,
    old_log_prob: Array,
    advantage: Array,
    entropy: Array,
    weight: Array,
    clip: Array | float,
    bonus: Array | float,
) -> tuple[Array, Diagnostics]:
    """The clipped objective with an entropy bonus, as a weighted mean. All arrays are (samples,)."""
    change = jnp.clip(log_prob - old_log_prob, -20, 20)
    ratio = jnp.exp(change)
    gain = jnp.minimum(ratio * advantage, jnp.clip(ratio, 1 - clip, 1 + clip) * advantage)
    return -weighted_mean(gain + bonus * entropy, weight), Diagnostics(
        kl=weighted_mean(ratio - 1 - change, weight),
        clipped_share=weighted_mean(jnp.abs(ratio - 1) > clip, weight),
        entropy=weighted_mean(entropy, weight),
    )


def weighted_mean(values: Array, weight: Array) -> Array:
    return jnp.where(weight > 0, values * weight, 0).sum() / jnp.maximum(weight.sum(), 1e-9)


def rate_share(spent: float) -> float:
    """Of the learning rate, when that share of the budget is spent."""
    return min(1, 0.05 + 1.5 * (1 - spent))


def update(
    loss: Callable[[W, Array], tuple[Array, T]],
    weights: W,
    optimiser: optax.GradientTransformation,
    state: optax.OptState,
    steps: Array | int,
    sums: T,
) -> tuple[W, optax.OptState, T]:
    """Descend `loss(weights, step)`, summed over the devices. What else it returns is added to `sums`."""

    def step(number: Array, carry: tuple[W, optax.OptState, T]) -> tuple[W, optax.OptState, T]:
        weights, state, sums = carry
        gradient, more = jax.grad(loss, has_aux=True)(weights, number)
        if lax.axis_size(AXIS) > 1:  # a sum over one device would still copy it
            gradient = lax.psum(gradient, AXIS)
        moves, state = optimiser.update(gradient, state, weights)
        return jax.tree.map(jnp.add, weights, moves), state, jax.tree.map(jnp.add, sums, more)

    return lax.fori_loop(0, steps, step, (weights, state, sums))


def learn(
    model: Model[W],
    weights: W,
    optimiser: optax.GradientTransformation,
    state: optax.OptState,
    options: Array,
    turns: Turns,
    count: Array,
    hyperparameters: Hyperparameters,
    size: int,
) -> tuple[W, optax.OptState, dict[str, Array]]:
    """Improve the weights on the first `count` turns, in minibatches of `size` options on each device."""
    paid = (jnp.arange(len(turns.first)) < count) & (turns.outcome_share < 1)
    total = jnp.maximum(lax.psum(paid.sum(), AXIS), 1)

    def mean(values: Array) -> Array:
        return lax.psum(jnp.where(paid, values, 0).sum(), AXIS) / total

    def value(chunk: Array, values: Array) -> Array:
        seen = lax.dynamic_slice_in_dim(turns.seen, chunk * CHUNK, CHUNK)
        return lax.dynamic_update_slice_in_dim(values, model.values(weights, seen), chunk * CHUNK, 0)

    values = lax.fori_loop(0, -(-count // CHUNK), value, jnp.zeros_like(turns.reward))
    error = kernel(advantages)(turns._replace(seen=values), values, count)
    target, centred = values + error, error - mean(error)
    explained = 1 - mean(centred**2) / (mean((target - mean(target)) ** 2) + 1e-12)
    advantage = centred / (jnp.sqrt(mean(centred**2)) + 1e-8)
    advantage += turns.outcome_share * (turns.outcome - advantage)

    # A stride near the golden section, with no factor in common with the count, mixes the turns evenly.
    golden = (0.618 * count).astype(jnp.int32) + 1
    stride = lax.while_loop(lambda x: (jnp.gcd(x, count) != 1) & (count > 0), lambda x: x + 1, golden)
    blank = jnp.zeros(2 * len(options) + size, jnp.int32)
    deal = kernel(partial(minibatches, size=size))
    rows, owners, used = deal(turns._replace(seen=values), count, stride, blank)
    batches = jnp.maximum((used + size // 2) // size, 1)

    def loss(weights: W, step: Array) -> tuple[Array, Diagnostics]:
        row, turn = (lax.dynamic_slice_in_dim(x, step % batches * size, size) for x in (rows, owners))
        first = jnp.arange(size) - jnp.where(turn >= 0, row - turns.first[turn], 0)

        def over_turn(values: Array) -> Array:
            return jax.ops.segment_sum(values, first, size, indices_are_sorted=True)[first]

        if model.of_rows:
            log_prob, entropy = model.of_rows(weights, row)
        else:
            scores = model.scores(weights, options[row])
            log_prob = scores - jnp.log(over_turn(jnp.exp(scores)))
            entropy = over_turn(-jnp.exp(log_prob) * log_prob)
        taken = (turn >= 0) & (row == turns.taken[turn])
        old, gain = (jnp.where(taken, x[turn], 0) for x in (turns.log_prob, advantage))
        actor, diagnostics = ppo_loss(
            log_prob, old, gain, entropy, taken, hyperparameters.clip, hyperparameters.entropy
        )
        some = turn[::CRITIC_SHARE]
        errors = model.values(weights, turns.seen[jnp.maximum(some, 0)]) - target[some]
        counts = (some >= 0) & paid[some]
        critic = weighted_mean(jnp.where(counts, errors, 0) ** 2, counts)
        return (actor + critic + model.other_loss(weights, step)) / lax.axis_size(AXIS), diagnostics

    steps = lax.pmax(batches, AXIS) * hyperparameters.epochs
    nothing = Diagnostics._make(jnp.zeros(len(Diagnostics._fields)))
    weights, state, sums = update(loss, weights, optimiser, state, steps, nothing)
    means = lax.pmean(jnp.stack(sums), AXIS) / steps
    return weights, state, dict(zip(Diagnostics._fields, means, strict=True), explained_variance=explained)
