"""A round of PPO as two programs: one plays episodes and pays their turns, and one learns from those.

`ppo.py` has the loss.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh

from jaxfab.env.lots_observation import Layout, observation_shapes
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.policies.networks import DIRECT, goal_count, random_weights
from jaxfab.policies.programs import PROGRAMS
from jaxfab.policies.weights import LOTS_FOLLOWER, Weights
from jaxfab.sim.episodes import Episode, GivenBook, PastBooks, from_floor, goes_on
from jaxfab.sim.instance import Instance, episode_jobs
from jaxfab.sim.rollout import rollout
from jaxfab.sim.scoring import objective, outcome
from jaxfab.training import ppo
from jaxfab.training.forecast import (
    EXAMPLES,
    ROUTE,
    Examples,
    Forecaster,
    examples,
    forecast_loss,
    no_examples,
)
from jaxfab.training.recording import Columns, Record, Recorder, Turn, Visit, recorded_scores, recorded_turns
from jaxfab.training.rewards import MORE_SEEN, Payment, Stations, gains, levelled, pay
from jaxfab.training.settings import LeaderFollowerSettings
from jaxfab.xla.devices import AXIS, SHARED, SPLIT, sharded
from jaxfab.xla.kernel import kernel
from jaxfab.xla.padding import on_host, rounded
from jaxfab.xla.scalar import uniform

# How many episodes a round plays and how much room it needs, from the factories' sizes alone.

SMALL_BOOK = 1500  # jobs. In a larger one, no single decision shows in the episode's score
MOST_PLAYS, MOST_DRAWS = 16, 32  # of one episode, and of episodes in a round, on each device
OPTIONS_PER_JOB = 12  # of which a round keeps a share, if there are more
FEWEST_ROWS, MOST_ROWS = 2**15, 2**20  # on each device
TICKS_PER_JOB, MOST_CELLS = 3, 2**22  # of the table of what stations pay by time
OBSERVATION_BYTES = 2**27  # of the lots view that a round keeps, on each device
OPTIONS_PER_TURN = 16  # of a minibatch, for which a turn of the lots view counts


class Room(NamedTuple):
    """The lengths of one device's tables."""

    rows: int
    turns: int
    visits: int
    stations: int
    ticks: int


class Plan(NamedTuple):
    """Of a round, on each device."""

    draws: int  # episodes drawn
    plays: Sequence[int]  # of each, by instance
    stations: Sequence[Stations]  # by instance
    room: Room


def plan_round(instances: Sequence[Instance], settings: LeaderFollowerSettings, devices: int) -> Plan:
    jobs = np.array([episode_jobs(one) for one in instances])
    small = [not goes_on(one.source) for one in instances] & (jobs <= SMALL_BOOK)
    plays = np.where(small, min(settings.group, MOST_PLAYS), 1)
    draws = int(np.clip(round(settings.round_jobs / devices / (jobs * plays).mean()), 1, MOST_DRAWS))
    rows = int(np.clip(OPTIONS_PER_JOB * draws * (jobs * plays).mean(), FEWEST_ROWS, MOST_ROWS))
    rows = rounded(max(rows, 4 * len(instances[0].arrays.actions)), "jobs", bucketed=True)
    groups = [Stations.of(one.arrays) for one in instances]
    stations = rounded(max(len(own.size) for own in groups), "operations", bucketed=True)
    ticks = min(TICKS_PER_JOB * max(map(_length, instances)), MOST_CELLS / stations)
    room = Room(
        rows=rows,
        turns=rows // 2,
        visits=rounded(int(min(1.5 * jobs.max(), 2 * MOST_ROWS)), "jobs", bucketed=True),
        stations=stations,
        ticks=1 << max(int(ticks), 255).bit_length(),
    )
    return Plan(
        draws=draws, plays=plays.tolist(), stations=[own.padded(stations) for own in groups], room=room
    )


def room_for_observations(room: Room, weights: Weights, layout: Layout) -> Room:
    """In the lots view, where a turn takes one row."""
    each = sum(x.size * x.dtype.itemsize for x in _observation_row(weights, layout).values())
    turns = max(min(room.turns // 2, OBSERVATION_BYTES // each) // ppo.CHUNK, 1) * ppo.CHUNK
    return room._replace(rows=turns, turns=turns)


def _observation_row(weights: Weights, layout: Layout) -> dict[str, Array]:
    """The shapes of one in `Record.observations`."""
    steps, machines = layout.slots.shape
    shapes = observation_shapes(len(layout.rows), machines, steps - 1, len(layout.route))
    read = weights[PROGRAMS][LOTS_FOLLOWER].inputs
    return {name: getattr(shapes, name) for name in read} | {"action": shapes.machine}


def _length(instance: Instance) -> float:
    """Of an episode, roughly, in typical jobs' time."""
    arrays, source = instance
    job = float(arrays.times.typical_job * arrays.pace)
    if not isinstance(source, GivenBook | PastBooks):
        return float(arrays.horizon - arrays.warm_up) / job
    book = source.book if isinstance(source, GivenBook) else source.pool
    return max(2 * episode_jobs(instance) / int(arrays.machine_count), float(np.max(book.release)) / job)


FORECAST_BATCH = 128  # examples on each device
REMEMBERED = 32  # rounds whose examples the forecast learns from
FIRST_SHARPNESS = 2.0  # as a logit


class Networks(NamedTuple):
    """All that learns."""

    policy: Weights
    sharpness: Array  # () as a logit. It scales the scores while they are sampled, and no greedy choice
    critic: Weights
    forecaster: Weights


class Rates(NamedTuple):
    """The step for each of `Networks`."""

    policy: Array
    sharpness: Array
    critic: Array
    forecaster: Array

    @classmethod
    def of(cls, rate: float, share: float) -> "Rates":
        """Only the policy's is cut to that `share`."""
        real = partial(on_host, dtype=np.float32)
        return cls(
            policy=real(share * rate), sharpness=real(rate), critic=real(rate), forecaster=real(rate / 3)
        )


class Critic(nn.Module):
    """What a station will yet be paid. Its last input grows with the station's size, as its rewards do."""

    @nn.compact
    def __call__(self, seen: Array) -> Array:
        units = nn.relu(nn.Dense(16)(nn.relu(nn.Dense(32)(seen))))
        return 3 * seen[..., -1] * (units @ self.param("score", nn.initializers.zeros, (16,)))


class Tally(NamedTuple):
    """Sums over episodes."""

    episodes: Array
    completion_rate: Array
    tardiness_per_lot: Array
    reward: Array
    dispatches: Array


class Samples(NamedTuple):
    """One device's, of a round so far. Each has a first axis of length 1, along which devices are joined."""

    record: Record
    turns: ppo.Turns  # but for `seen` and `log_prob`, which are the record's
    examples: Examples
    tally: Array  # (Tally,)


class Draw(NamedTuple):
    """How to play one drawn episode."""

    seed: Array  # ()
    plays: Array  # () of it. Several are compared with each other
    explore: Array  # () share of the turns at which to sample an action
    keep: Array  # () share of those to record
    outcome_share: Array  # () see `ppo.Turns`
    tardiness: Array  # () multiplies its price in the lots' values
    level: Array  # () to which the mean loss of a visit is scaled, so that unlike factories count alike; or 0


OUTCOME_SHARE = 0.5  # of a small book's advantages that is its plays' score
LAST_EXPLORING = 0.5  # share of turns that explore as PPO ends, so that it meets the greedy policy's states


def exploring(spent: float) -> float:
    """`Draw.explore`, when that share of the budget is spent."""
    return float(LAST_EXPLORING ** np.clip(1.6 * spent - 0.4, 0, 1))


def _no_samples(room: Room, columns: Columns, observation: Mapping[str, Array] | None) -> Samples:
    zero, blank = jnp.int32(0), no_examples(EXAMPLES, columns)
    whole, real = jnp.zeros(room.turns, jnp.int32), jnp.zeros(room.turns, jnp.float32)
    summary = blank.summary.shape[1]
    record = Record(
        options=jnp.zeros((room.rows, columns.bias + 1), jnp.float32),
        turns=jnp.zeros((room.turns, len(Turn._fields)), jnp.int32),
        log_prob=real,
        seen=jnp.zeros((room.turns, columns.bias + 1 + MORE_SEEN), jnp.float32),
        visits=jnp.zeros((room.visits, len(Visit._fields)), jnp.int32),
        summaries=jnp.zeros((room.visits, summary), jnp.float32) if summary else None,
        rows=zero,
        turn_count=zero,
        visit_count=zero,
        offered=zero,
        observations=jax.tree.map(lambda x: jnp.zeros((room.rows, *x.shape), x.dtype), observation),
    )
    counts = dict.fromkeys(("first", "options", "taken", "following"), whole)
    turns = ppo.Turns(**dict.fromkeys(ppo.Turns._fields, real) | counts)
    return _joined(Samples(record, turns, blank, jnp.zeros(len(Tally._fields))))


def emptied(samples: Samples) -> Samples:
    """Ready for a new round."""
    record = samples.record
    record = record._replace(
        rows=0 * record.rows, turn_count=0 * record.turn_count, offered=0 * record.offered
    )
    return samples._replace(record=record, tally=jnp.zeros_like(samples.tally))


def _joined(samples: Samples) -> Samples:
    return jax.tree.map(itemgetter(None), samples)


_Plays = tuple[Samples, Array, Array, State | None]  # with each one's score and last turn, and the last floor


def _collect(
    room: Room,
    samples: Samples,
    networks: Networks,
    arrays: FactoryArrays,
    stations: Stations,
    payment: Payment,
    draw: Draw,
    layout: Layout | None,
    episodes: Episode,
) -> tuple[Samples, State | None]:
    """Also the floors on which all devices' episodes ended, if they began on some."""
    samples, episode = jax.tree.map(itemgetter(0), (samples, episodes))
    arrays, begin = from_floor(arrays, episode), samples.record.turn_count
    costs = arrays.objective._replace(tardiness=draw.tardiness * arrays.objective.tardiness)

    def play(number: Array, carry: _Plays) -> _Plays:
        samples, scores, ends, _ = carry
        seed = draw.seed + (MOST_PLAYS * lax.axis_index(AXIS) + number).astype(jnp.uint32)
        recorder = Recorder(
            networks.policy,
            nn.sigmoid(networks.sharpness),
            stations.of_step,
            seed,
            draw.explore,
            draw.keep,
            layout,
        )
        end = rollout(arrays, recorder, recorder.start(arrays, samples.record, room.stations), episode)
        record, state = kernel(Recorder.finish)(recorder, arrays, end.state, end.carry), end.state
        earned, first = (
            gains(arrays._replace(objective=costs), state, networks.policy, networks.forecaster, record),
            samples.record.turn_count,
        )
        record, turns = pay(
            arrays,
            state.now - arrays.warm_up,
            levelled(earned, record.visit_count, draw.level),
            stations,
            payment,
            record,
            samples.turns,
            first,
            room.ticks,
        )

        played, place = outcome(arrays, state, end.decisions), jnp.arange(room.turns)
        lots = jnp.maximum(played.figures.lots, 1)
        tally = Tally(
            episodes=jnp.float32(1),
            completion_rate=played.figures.completion_rate,
            tardiness_per_lot=played.figures.tardiness / lots,
            reward=jnp.where((place >= first) & (place < record.turn_count), turns.reward, 0).sum() / lots,
            dispatches=played.jobs,
        )
        # Every episode of the round has an equal share of the examples.
        new = uniform(seed, -3, jnp.arange(EXAMPLES)) * (Tally(*samples.tally).episodes + 1) < 1
        mixed = jax.tree.map(
            lambda x, old: jnp.where(new, x.T, old.T).T,
            examples(arrays, state, record, seed),
            samples.examples,
        )
        samples = Samples(record, turns, mixed, samples.tally + jnp.stack(tally))
        return (
            samples,
            scores.at[number].set(objective(arrays, played)),
            ends.at[number].set(record.turn_count),
            episode.floor and state,
        )

    start = samples, jnp.zeros(MOST_PLAYS), jnp.full(MOST_PLAYS, room.turns), episode.floor
    samples, scores, ends, floor = lax.fori_loop(0, draw.plays, play, start)
    real, place = jnp.arange(MOST_PLAYS) < draw.plays, jnp.arange(room.turns)
    lead = scores - ppo.weighted_mean(scores, real)
    lead /= jnp.sqrt(ppo.weighted_mean(lead**2, real)) + 1e-4
    turns, own = samples.turns, place >= begin
    turns = turns._replace(
        outcome=jnp.where(own, lead[(place[:, None] >= ends).sum(1)], turns.outcome),
        outcome_share=jnp.where(own, draw.outcome_share, turns.outcome_share),
    )
    return _joined(samples._replace(turns=turns)), floor and lax.all_gather(floor, AXIS)


class Learner(NamedTuple):
    networks: Networks
    optimiser: optax.OptState
    examples: Examples  # of the last rounds, the newest first


class Descent(NamedTuple):
    at: Callable[[Array], optax.GradientTransformation]  # of one network, at a rate
    flat: bool  # it heeds no shapes, and so takes each network as one vector, which costs fewer operations

    def arranged(self, networks: Networks) -> tuple[Networks, Callable[[Networks], Networks]]:
        """As it takes them, and the way back."""
        if not self.flat:
            return networks, lambda x: x
        vectors, ways = zip(*map(ravel_pytree, networks), strict=True)
        return Networks(*vectors), lambda x: Networks(*(way(own) for way, own in zip(ways, x, strict=True)))

    def optimiser(self, rates: Rates) -> optax.GradientTransformation:
        parts = {name: self.at(rate) for name, rate in rates._asdict().items()}
        return optax.partition(parts, Networks._make(Networks._fields))


_MOMENTS = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))
ADAM = Descent(at=lambda rate: optax.chain(_MOMENTS, optax.scale(-rate)), flat=True)


def new_learner(policy: Weights, seed: int, descent: Descent = ADAM) -> Learner:
    random, columns = np.random.default_rng([seed, 2]), Columns.of(policy)
    networks = Networks(
        policy=policy,
        sharpness=on_host(FIRST_SHARPNESS, np.float32),
        critic=random_weights(Critic(), random, columns.bias + 1 + MORE_SEEN),
        forecaster=random_weights(Forecaster(), random, goal_count(policy) + ROUTE),
    )

    @jax.jit
    def blank(networks: Networks) -> tuple[optax.OptState, Examples]:
        state = descent.optimiser(Rates.of(0, 0)).init(descent.arranged(networks)[0])
        return state, no_examples(REMEMBERED * EXAMPLES, columns)

    return Learner(networks, *jax.tree.map(np.asarray, blank(networks)))


def _learn(
    size: int,
    uses_critic: bool,
    descent: Descent,
    learner: Learner,
    samples: Samples,
    hyperparameters: ppo.Hyperparameters,
    rates: Rates,
    seed: Array,
) -> tuple[Learner, dict[str, Array]]:
    record, turns, new, tally = jax.tree.map(itemgetter(0), samples)
    device, place = lax.axis_index(AXIS), jnp.arange(EXAMPLES)

    def remembered(new: Array, old: Array) -> Array:
        own = jnp.where(place % lax.axis_size(AXIS) == device, new.T, 0).T
        return jnp.concatenate([lax.psum(own, AXIS), old[:-EXAMPLES]])

    memory = jax.tree.map(remembered, new, learner.examples)
    vectors, shaped = descent.arranged(learner.networks)

    def scores(vectors: Networks, rows: Array) -> Array:
        policy, sharpness, _, _ = shaped(vectors)
        policy = {**policy, DIRECT: lax.stop_gradient(policy[DIRECT])}
        return nn.sigmoid(sharpness) * recorded_scores(policy, rows)[0]

    def of_rows(vectors: Networks, rows: Array) -> tuple[Array, Array]:
        policy, sharpness, _, _ = shaped(vectors)
        return recorded_turns(policy, nn.sigmoid(sharpness), record, rows)

    def values(vectors: Networks, seen: Array) -> Array:
        return uses_critic * cast(Array, Critic().apply({"params": shaped(vectors).critic}, seen))

    def forecast_error(vectors: Networks, step: Array) -> Array:
        drawn = uniform(seed, device, step, jnp.arange(FORECAST_BATCH)) * len(memory.slack)
        networks, some = shaped(vectors), jax.tree.map(itemgetter(drawn.astype(jnp.int32)), memory)
        return forecast_loss(networks.forecaster, networks.policy, some)

    vectors, state, figures = ppo.learn(
        ppo.Model(
            scores=scores,
            values=values,
            other_loss=forecast_error,
            of_rows=of_rows if record.observations else None,
        ),
        vectors,
        descent.optimiser(rates),
        learner.optimiser,
        record.options,
        turns._replace(seen=record.seen, log_prob=record.log_prob),
        record.turn_count,
        hyperparameters,
        size,
    )
    sums = Tally(*lax.psum(tally, AXIS))
    means = {
        name: getattr(sums, name) / sums.episodes
        for name in ("completion_rate", "tardiness_per_lot", "reward")
    }
    figures |= means | {"dispatches": sums.dispatches, "offered": lax.pmean(1.0 * record.offered, AXIS)}
    figures["forecast_loss"] = lax.pmean(
        forecast_loss(learner.networks.forecaster, learner.networks.policy, new), AXIS
    )
    return Learner(shaped(vectors), state, memory), figures


def no_samples(on: Mesh, room: Room, policy: Weights, layout: Layout | None) -> Samples:
    observation = _observation_row(policy, layout) if layout else None
    return sharded(partial(_no_samples, room, Columns.of(policy), observation), (), SPLIT, on)()


@cache
def rollout_program(on: Mesh, room: Room) -> Callable[..., tuple[Samples, State | None]]:
    """Takes the arguments of `_collect`, with an episode for each device, and uses up the samples."""
    return jax.jit(
        sharded(partial(_collect, room), (SPLIT, *[SHARED] * 6, SPLIT), (SPLIT, SHARED), on), donate_argnums=0
    )


@cache
def update_program(
    on: Mesh, size: int, uses_critic: bool, descent: Descent = ADAM
) -> Callable[..., tuple[Learner, dict[str, Array]]]:
    """Takes the arguments of `_learn`."""
    return sharded(partial(_learn, size, uses_critic, descent), (SHARED, SPLIT, *[SHARED] * 3), SHARED, on)
