"""The default method's trainer. A round of PPO plays episodes and pays their turns, then learns from those.

First come those two programs, then validation, and last the trainer that calls them. `ppo.py` has the loss.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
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

from jaxfab.env.lot_values import priced
from jaxfab.env.lots_observation import Layout, observation_shapes, with_recalls
from jaxfab.env.observation import PLANT_WIDTH, feature_width
from jaxfab.env.station_reward import stations_of
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.lots_follower import GreedyInLots, layout_for, most_lots_of
from jaxfab.policies.networks import DIRECT, FOLLOWER, LEADER, completed, goal_count, random_weights
from jaxfab.policies.older_leaders import PRODUCT_LEADER
from jaxfab.policies.programs import PROGRAMS, opened, stored
from jaxfab.policies.weights import ACTING, LOTS_FOLLOWER, Weights, nested_weights
from jaxfab.sim.episodes import Episode, GivenBook, PastBooks, from_floor, goes_on
from jaxfab.sim.instance import Instance, episode_jobs
from jaxfab.sim.rollout import TurnPolicy, rollout
from jaxfab.sim.runner import TRAINING, VALIDATION, play_episodes, practice_episodes
from jaxfab.sim.scoring import objective, outcome
from jaxfab.training import ppo
from jaxfab.training.evolution import Evolution, EvolutionStage, Floors, no_evolution
from jaxfab.training.forecast import (
    EXAMPLES,
    ROUTE,
    Examples,
    Forecaster,
    examples,
    forecast_loss,
    no_examples,
)
from jaxfab.training.own import UNTRAINED
from jaxfab.training.recording import Columns, Record, Recorder, Turn, Visit, recorded_scores, recorded_turns
from jaxfab.training.rewards import MORE_SEEN, Payment, Stations, gains, pay
from jaxfab.training.settings import IN_LOTS_VIEW, LeaderFollowerSettings
from jaxfab.training.windows import moved_on, on_floors, recorded, validated, warm_floors
from jaxfab.xla.devices import AXIS, SHARED, SPLIT, mesh, sharded, side_by_side
from jaxfab.xla.kernel import kernel
from jaxfab.xla.padding import on_host, padded, rounded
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
    groups = [
        (of_step, np.bincount(of_machine))
        for of_step, of_machine in map(stations_of, (one.arrays for one in instances))
    ]
    stations = rounded(max(len(size) for _, size in groups), "operations", bucketed=True)
    ticks = min(TICKS_PER_JOB * max(map(_length, instances)), MOST_CELLS / stations)
    room = Room(
        rows=rows,
        turns=rows // 2,
        visits=rounded(int(min(1.5 * jobs.max(), 2 * MOST_ROWS)), "jobs", bucketed=True),
        stations=stations,
        ticks=1 << max(int(ticks), 255).bit_length(),
    )
    padded_groups = [Stations(on_host(of_step), padded(size, stations, fill=1)) for of_step, size in groups]
    return Plan(draws=draws, plays=plays.tolist(), stations=padded_groups, room=room)


def _room_for_observations(room: Room, weights: Weights, layout: Layout) -> Room:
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


ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))
FORECAST_BATCH = 128  # examples on each device


class Networks(NamedTuple):
    """All that learns."""

    policy: Weights
    sharpness: Array  # () as a logit. It scales the scores while they are sampled, and no greedy choice
    critic: Weights
    forecaster: Weights


class Rates(NamedTuple):
    """Adam's step for each of `Networks`."""

    policy: Array
    sharpness: Array
    critic: Array
    forecaster: Array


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
    first: Array  # () whether it is the round's first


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
    arrays, record, stays = from_floor(arrays, episode), samples.record, ~draw.first
    record = record._replace(
        rows=record.rows * stays, turn_count=record.turn_count * stays, offered=record.offered * stays
    )
    samples, begin = samples._replace(record=record, tally=samples.tally * stays), record.turn_count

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
            earned,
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


def flat(networks: Networks) -> tuple[Networks, Callable[[Networks], Networks]]:
    """Each network as one vector, which costs a step fewer operations, and the way back."""
    vectors, ways = zip(*map(ravel_pytree, networks), strict=True)
    return Networks(*vectors), lambda x: Networks(*(back(part) for back, part in zip(ways, x, strict=True)))


def optimiser(rates: Rates) -> optax.GradientTransformation:
    parts = {name: optax.chain(ADAM, optax.scale(-rate)) for name, rate in rates._asdict().items()}
    return optax.partition(parts, Networks._make(Networks._fields))


def _learn(
    size: int,
    uses_critic: bool,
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
    vectors, shaped = flat(learner.networks)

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
        optimiser(rates),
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
def update_program(on: Mesh, size: int, uses_critic: bool) -> Callable[..., tuple[Learner, dict[str, Array]]]:
    """Takes the arguments of `_learn`."""
    return sharded(partial(_learn, size, uses_critic), (SHARED, SPLIT, *[SHARED] * 3), SHARED, on)


# Judge greedy policies on episodes that are never trained or tested on.

USUAL_JOBS = 30_000  # an episode larger than this counts as several
CLEAR_GAIN = 1.5  # standard errors of the paired difference


class Judged(NamedTuple):
    completion_rate: np.ndarray  # (episodes,)
    tardiness_per_lot: np.ndarray  # (episodes,)
    score: np.ndarray  # (episodes,)

    def figures(self) -> dict[str, float]:
        means = dict(zip(("completion_rate", "tardiness_per_lot", "merit"), self, strict=True))
        return {f"validation_{name}": float(values.mean()) for name, values in means.items()}

    def clearly_beats(self, other: "Judged") -> bool:
        gains = self.score - other.score
        return bool(gains.mean() > CLEAR_GAIN * gains.std(ddof=1) / len(gains) ** 0.5)


class Validation:
    def __init__(
        self, instances: Sequence[Instance], episodes: int, seed: int, layout: Layout | None = None
    ) -> None:
        self._greedy: Callable[[Weights], TurnPolicy] = (
            partial(GreedyInLots, layout=layout) if layout else Greedy
        )
        each = -(-episodes // len(instances))
        self._sets = [(one.arrays, validation_episodes(one, each, seed)) for one in instances]

    def compile(self, weights: Weights) -> None:
        arrays, episodes = self._sets[0]
        play_episodes(arrays, self._greedy(weights), jax.tree.map(lambda x: x[:1], episodes))

    def __call__(self, weights: Weights) -> Judged:
        rows = []
        for arrays, episodes in self._sets:
            played, _ = play_episodes(arrays, self._greedy(weights), episodes)
            figures = played.figures
            tardiness = figures.tardiness / np.maximum(figures.lots, 1)
            rows.append([figures.completion_rate, tardiness, objective(arrays, played)])
        return Judged(*np.concatenate(rows, 1))


def validation_episodes(instance: Instance, count: int, seed: int) -> Episode:
    """Fewer of a large factory than `count`, and more of a small one, for about the same noise and time."""
    jobs = episode_jobs(instance)
    scaled = round(count * np.clip(USUAL_JOBS / 3 / jobs, 1, 4) / max(1, jobs / USUAL_JOBS))
    return practice_episodes(instance, seed, VALIDATION, range(max(2, scaled)))


VALIDATIONS = (0.03, 0.08, 0.2, 0.45)  # shares of the budget, beside the ends of its stages
STEADY_VALIDATIONS = (0.5, 0.75)  # where each takes long, and most of the budget is evolution's
REMEMBERED = 32  # rounds whose examples the forecast learns from
OUTCOME_SHARE = 0.5  # of a small book's advantages that is its plays' score
LAST_EXPLORING = 0.5  # share of turns that explore as PPO ends, so that it meets the greedy policy's states
# Untrained followers fall behind on everything, and would learn to write whole products off. So up to the
# first of these rounds tardiness is that much dearer, and from the second on no longer.
EARLY_TARDINESS = (30, 80), (4.5, 1.0)
FIRST_SHARPNESS = 2.0  # as a logit
# From a trained policy the steps are smaller, and wait some rounds for the critic and the forecast.
FINE_TUNING, WARM_UP = 1 / 3, 5

_real = partial(on_host, dtype=np.float32)


class Training(NamedTuple):
    learner: Learner
    evolution: Evolution
    rounds: np.ndarray  # ()
    keep: np.ndarray  # () the share of turns for which a round has room
    best: Weights
    best_merit: np.ndarray  # ()
    floors: Floors  # as training has left them


class LeaderFollowerTrainer:
    """Trains on instances whose arrays have the same shapes, taking them in turn."""

    def __init__(
        self,
        instances: Sequence[Instance],
        seed: int,
        settings: LeaderFollowerSettings,
        initial: Weights | None = None,
        held_out: Sequence[Instance] = (),
    ) -> None:
        """The best policy is picked on `held_out`, or else on other episodes of `instances`."""
        self._layout = None
        if LOTS_FOLLOWER in (initial or {}).get(PROGRAMS, {}):
            settings = replace(settings, **IN_LOTS_VIEW)  # type: ignore[arg-type]  # the class checks them
            instances = [one._replace(arrays=with_recalls(one.arrays)) for one in instances]
            self._layout = _training_layout(instances[0], seed, most_lots_of(opened(initial or {})))
        self._seed, self._settings, self._initial = seed % 2**32, settings, initial
        self._instances, held_out = (
            [one._replace(arrays=priced(one.arrays, settings.tardiness)) for one in some]
            for some in (instances, held_out)
        )
        self._fine_tunes = bool({FOLLOWER, LOTS_FOLLOWER} & set(initial or {}))
        self._mesh = mesh()
        self._plan = plan_round(list(map(recorded, self._instances)), settings, self._mesh.size)
        if self._layout:
            room = _room_for_observations(self._plan.room, opened(initial or {}), self._layout)
            self._plan = self._plan._replace(room=room)
        self.episodes_per_round = round(self._plan.draws * np.mean(self._plan.plays)) * self._mesh.size
        self._evolution = EvolutionStage(self._instances, self._seed, settings, self.episodes_per_round)
        self._validate = Validation(
            list(map(validated, held_out or self._instances)),
            settings.validation_episodes,
            seed,
            self._layout,
        )
        self._samples: Samples | None = None  # kept for their memory

    def init(self) -> Training:
        return self._beginning(self._completed(self._initial))

    def _completed(self, initial: Weights | None) -> Weights:
        return starting_weights(self._seed, self._settings, initial, feature_width(self._instances[0].arrays))

    def _beginning(self, policy: Weights) -> Training:
        random, columns = np.random.default_rng([self._seed, 2]), Columns.of(policy)
        networks = Networks(
            policy=policy,
            sharpness=_real(FIRST_SHARPNESS),
            critic=random_weights(Critic(), random, columns.bias + 1 + MORE_SEEN),
            forecaster=random_weights(Forecaster(), random, goal_count(policy) + ROUTE),
        )

        def blank(networks: Networks) -> object:
            state = optimiser(Rates(*np.zeros(4))).init(flat(networks)[0])
            return state, no_examples(REMEMBERED * EXAMPLES, columns)

        rest = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), jax.eval_shape(blank, networks))
        return Training(
            learner=Learner(networks, *rest),
            evolution=no_evolution(policy, self._settings),
            rounds=np.zeros((), np.int32),
            keep=np.ones((), np.float32),
            best=policy,
            best_merit=np.full((), -np.inf, np.float32),
            floors=tuple(map(warm_floors, self._instances)),
        )

    def compile(self) -> None:
        state = self.init()

        def play() -> None:
            self._samples = self._collect(state, np.random.default_rng(0), 0)[0]

        side_by_side(play, partial(self._validate.compile, state.best))

    def migrated(self, saved: Mapping[str, np.ndarray]) -> Training | None:
        """The state from a checkpoint of format 1 or 2. All but the policies begins afresh."""
        old = nested_weights(saved, "-")
        if "learner" in old:
            return None
        return self._beginning(self._completed(old["weights"]))._replace(
            rounds=old["rounds"],
            best=self._completed(old["best"]),
            best_merit=old["best_merit"],
        )

    def round(self, state: Training, begin: float, end: float) -> tuple[Training, dict[str, float]]:
        state, figures = self.improve(state, begin)
        shares = STEADY_VALIDATIONS if all(state.floors) else VALIDATIONS
        if end >= 1 or any(begin < share <= end for share in (*shares, 1 - self._settings.evolution)):
            policy = state.learner.networks.policy
            judged = self._validate(policy)
            score = np.asarray(judged.score.mean(), np.float32)
            # Among many tries, one would beat a trained start by luck alone.
            if score >= state.best_merit and (self._start is None or judged.clearly_beats(self._start)):
                state = state._replace(best=policy, best_merit=score)
            figures |= judged.figures()
        return state, figures

    def best(self, state: Training) -> Weights:
        """Without the user's rewards, which a run that starts from this one does not inherit."""
        programs = {name: own for name, own in state.best.get(PROGRAMS, {}).items() if name in ACTING}
        return stored({**state.best, PROGRAMS: programs})

    @cached_property
    def _start(self) -> Judged | None:
        """How the start does, if it was trained."""
        if not self._fine_tunes:
            return None
        return self._validate(self._completed(self._initial))

    def improve(self, state: Training, begin: float) -> tuple[Training, dict[str, float]]:
        """A round without validation, when the share `begin` of the budget is spent."""
        share = 1 - self._settings.evolution
        if begin < share or not self._settings.evolution:
            state, figures = self._ppo(state, begin / share)
        else:
            state, figures = self._evolve(state, (begin - share) / self._settings.evolution)
        return state._replace(rounds=np.asarray(state.rounds + 1, np.int32)), figures

    def _evolve(self, state: Training, spent: float) -> tuple[Training, dict[str, float]]:
        number, networks, evolution = int(state.rounds), state.learner.networks, state.evolution
        if not evolution.rounds:
            self._samples = self._collect(state, np.random.default_rng([self._seed, number, 3]), 1)[0]
            evolution = self._evolution.begin(networks.policy, self._samples.record)
        floors, policy, evolution, figures = self._evolution.round(
            state.floors, networks.policy, evolution, number, spent
        )
        learner = state.learner._replace(networks=networks._replace(policy=policy))
        return state._replace(learner=learner, evolution=evolution, floors=floors), figures

    def _ppo(self, state: Training, spent: float) -> tuple[Training, dict[str, float]]:
        number, settings = int(state.rounds), self._settings
        random = np.random.default_rng([self._seed, number, 3])
        samples, episodes, state = self._collect(state, random, spent)
        clip, entropy = _real(settings.clip), _real(settings.entropy * (1 - spent))
        size = max(settings.batch // min(self._mesh.size, 8), len(self._instances[0].arrays.actions) + 1)
        size = max(size // OPTIONS_PER_TURN, ppo.CRITIC_SHARE) if self._layout else size
        learned = update_program(self._mesh, size, settings.critic)(
            state.learner,
            samples,
            ppo.Hyperparameters(clip=clip, entropy=entropy, epochs=on_host(settings.epochs)),
            self._rates(number, spent),
            random.integers(2**32, dtype=np.uint32),
        )
        learner, measured = jax.tree.map(np.asarray, learned)
        self._samples, figures = samples, {name: float(value) for name, value in measured.items()}
        keep = min(1, 0.85 * self._plan.room.rows / max(figures.pop("offered"), 1))
        state = state._replace(learner=learner, keep=np.asarray(keep, np.float32))
        return state, {"episodes": episodes, **figures}

    def _rates(self, number: int, spent: float) -> Rates:
        rate = self._settings.learning_rate
        share = ppo.rate_share(spent)
        if self._fine_tunes:
            share *= FINE_TUNING * min(1, (number + 1) / WARM_UP) ** 2
        return Rates(
            policy=_real(share * rate), sharpness=_real(rate), critic=_real(rate), forecaster=_real(rate / 3)
        )

    def _collect(
        self, state: Training, random: np.random.Generator, spent: float
    ) -> tuple[Samples, int, Training]:
        """With the number of episodes, and the state with the floors that they left."""
        plan, devices, networks = self._plan, self._mesh.size, state.learner.networks
        samples = self._samples or no_samples(self._mesh, plan.room, networks.policy, self._layout)
        self._samples, episodes, floors = None, 0, list(state.floors)
        payment = Payment(_real(self._settings.discount_jobs), _real(self._settings.trace_jobs))
        first = int(state.rounds) * plan.draws
        for number in range(first, first + plan.draws):
            i = number % len(self._instances)
            instance, plays = recorded(on_floors(self._instances[i], floors[i])), plan.plays[i]
            draw = Draw(
                seed=on_host(random.integers(2**32, dtype=np.uint32), np.uint32),
                plays=on_host(plays),
                keep=_real(state.keep),
                explore=_real(LAST_EXPLORING ** np.clip(1.6 * spent - 0.4, 0, 1)),
                outcome_share=_real(OUTCOME_SHARE * (plays > 1)),
                tardiness=_real(1 if self._fine_tunes else np.interp(state.rounds, *EARLY_TARDINESS)),
                first=on_host(number == first, np.bool_),
            )
            numbers = number * devices + np.arange(devices)
            drawn = practice_episodes(instance, self._seed, TRAINING, numbers)
            collect = rollout_program(self._mesh, plan.room)
            samples, ends = collect(
                samples, networks, instance.arrays, plan.stations[i], payment, draw, self._layout, drawn
            )
            if before := floors[i]:
                floors[i] = moved_on(self._instances[i], before, numbers, jax.tree.map(np.asarray, ends))
            episodes += plays * devices
        return samples, episodes, state._replace(floors=tuple(floors))


def _training_layout(instance: Instance, seed: int, most_lots: int | None) -> Layout:
    """Its rows go to the lots in the shop, so that an episode with more lots than these had still fits."""
    some = practice_episodes(instance, seed, VALIDATION, range(MOST_PLAYS))
    layout = layout_for(instance.arrays, some, most_lots)
    return layout.showing(len(layout.rows))


def starting_weights(
    seed: int, settings: LeaderFollowerSettings, initial: Weights | None, features: int = PLANT_WIDTH
) -> Weights:
    """What training begins with: `initial` or random weights, and no leader if the settings have none."""
    weights = dict(opened(initial or {}))
    weights |= weights.pop(UNTRAINED, {})
    if not settings.leader:
        leaders = LEADER, PRODUCT_LEADER, "leader"
        weights = {name: part for name, part in weights.items() if name not in leaders}
        if PROGRAMS in weights:
            weights[PROGRAMS] = {name: own for name, own in weights[PROGRAMS].items() if name != "leader"}
    return jax.tree.map(np.asarray, completed(weights, seed, settings.hidden, settings.leader, features))
