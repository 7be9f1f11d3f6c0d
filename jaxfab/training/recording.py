"""The policy as it trains: it samples its actions, and records its turns and the lots' visits to stations."""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.leader_features import SUMMARY
from jaxfab.env.lots_observation import Layout
from jaxfab.env.observation import feature_row, of_machine
from jaxfab.floor import releases
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.precedence import is_free
from jaxfab.floor.queues import has_arrived
from jaxfab.floor.state import WAITED, State
from jaxfab.floor.timing import slack
from jaxfab.floor.waits import deadline
from jaxfab.policies.leader_follower import (
    Goals,
    Scored,
    lead,
    no_goals,
    of_product,
    option_count,
    score_options,
    with_first_layer,
)
from jaxfab.policies.lots_follower import look, lot_scores, parts_read
from jaxfab.policies.networks import feature_count, follower_scores, goal_count, leader_goals, own_features
from jaxfab.policies.programs import fit_kernel
from jaxfab.policies.weights import Weights
from jaxfab.sim.transition import named
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, pick, put, put_cells, size, uniform, when

# A machine that waits is asked again and again. If it explored each time, training would never see the long
# waits that the greedy policy makes.
EXPLORE_AGAIN = 0.15


class Turn(NamedTuple):
    """A row of `Record.turns`."""

    first: Array  # its first row of options
    options: Array  # how many it has
    taken: Array  # row
    station: Array
    minute: Array
    previous: Array  # its station's turn before it, or -1


class Visit(NamedTuple):
    """A row of `Record.visits`: a lot's stay at one step. Times are minutes from the warm-up's end."""

    lot: Array
    step: Array
    station: Array
    turn: Array  # the station's last recorded turn when it took the lot, or -1
    arrival: Array
    taken: Array  # or the end of the episode, if it never was
    arrival_slack: Array
    taken_slack: Array
    end_slack: Array  # after the job
    conversion: Array
    minutes: Array  # from the start of processing to its end
    begun: Array  # 0 if it never was taken
    allowed: Array  # from its arrival to the first of its wait limits; about NEVER if it has none
    spare: Array  # in a steady factory, when it was taken: see `releases.spare`


class Record(NamedTuple):
    """One device's turns of a round, and the visits of the episode in hand. Each last row is scratch."""

    options: Array  # (rows, columns) features, the summary of its product, and what older leaders add
    turns: Array  # (turns, Turn)
    log_prob: Array  # (turns,)
    seen: Array  # (turns, columns + more) the mean of its options. `rewards.py` adds more
    visits: Array  # (visits, Visit)
    summaries: Array | None  # (visits, SUMMARY) of each one's product, when the lot was taken
    rows: Array  # () in use, like the next two
    turn_count: Array
    visit_count: Array
    offered: Array  # () options, recorded or not
    # In the lots view a turn is one row of these, in place of `options`: what the network read, and "action".
    observations: dict[str, Array] | None = None

    @property
    def visit_summaries(self) -> Array:
        """Without a leader they have no columns, which a kernel cannot carry."""
        return jnp.zeros((len(self.visits), 0)) if self.summaries is None else self.summaries


class Columns(NamedTuple):
    """Of `Record.options`."""

    features: slice
    summary: slice
    bias: int

    @classmethod
    def of(cls, weights: Weights) -> "Columns":
        features = feature_count(weights) + own_features(weights)
        end = features + SUMMARY * bool(goal_count(weights))
        return cls(features=slice(features), summary=slice(features, end), bias=end)


def recorded_scores(weights: Weights, options: Array) -> tuple[Array, Array]:
    """The scores of rows of `Record.options`, and the goals of their products."""
    columns = Columns.of(weights)
    goals = leader_goals(weights, options[:, columns.summary])
    return follower_scores(weights, options[:, columns.features], goals) + options[:, columns.bias], goals


def recorded_turns(weights: Weights, sharpness: Array, record: Record, rows: Array) -> tuple[Array, Array]:
    """In the lots view: the log-probabilities of the actions in those rows, and the entropies."""
    assert record.observations
    seen = {name: table[rows] for name, table in record.observations.items()}
    log_probs = jax.nn.log_softmax(sharpness * lot_scores(weights, seen))
    taken = jnp.take_along_axis(log_probs, seen["action"][:, None], 1)[:, 0]
    return taken, -(jnp.exp(log_probs) * log_probs).sum(1)


class Recording(NamedTuple):
    record: Record
    goals: Goals
    latest: Array  # (stations,) each one's last recorded turn, or -1
    visit: Array  # (Visit,) that the last action began, before it is known how it ends


# The options, their sum, the sum of the odds, and the action, place, score and noisy score of the one drawn.
_Drawing = tuple[Array, Array, Array, tuple[Array, Array, Array, Array]]


class _Drawn(NamedTuple):
    """A turn's action. The record has its rows after those in use."""

    record: Record
    action: Array  # ()
    lot: Array  # () that it takes; when it waits, one that it could have
    taken: Array  # () among its rows
    log_prob: Array  # ()
    seen: Array  # (columns,) by the critic


class Recorder(NamedTuple):
    weights: Weights
    sharpness: Array  # () multiplies the scores
    stations: Array  # (S,) of each step
    seed: Array  # ()
    explore: Array  # () share of the turns at which to sample an action. The others are greedy
    keep: Array  # () share of those to record
    layout: Layout | None = None  # for a follower of the lots view

    @property
    def outside_kernel(self) -> bool:
        return not fit_kernel(self.weights)

    def prepared(self, arrays: FactoryArrays) -> "Recorder":
        return self if self.layout else self._replace(weights=with_first_layer(self.weights, arrays))

    def start(self, arrays: FactoryArrays, record: Record, stations: int) -> Recording:
        return Recording(
            record=record._replace(visit_count=jnp.int32(0)),
            goals=no_goals(self.weights, arrays),
            latest=jnp.full(stations, -1, jnp.int32),
            visit=jnp.zeros(len(Visit._fields), jnp.int32),
        )

    def act(self, arrays: FactoryArrays, state: State, carry: Recording) -> tuple[Array, Recording]:
        record, goals = carry.record, lead(self.weights, arrays, state, carry.goals)
        clock, scratch = state.totals.turns, size(arrays.actions) + 1
        if self.layout:
            shop, action_of = look(arrays, self.layout, state)
            count, has_choice = jnp.int32(1), shop.action_mask.sum() > 1
        else:
            count = option_count(self.weights, arrays, state)
            has_choice = count > 1
        records = has_choice & (uniform(self.seed, clock, -1) < self.keep)
        records &= record.rows + count <= len(record.options) - scratch
        records &= (record.turn_count < len(record.turns) - 1) & (record.visit_count < len(record.visits) - 1)

        waited_before = get(state.machines.status, state.turn.machine) == WAITED
        explores = uniform(self.seed, clock, -2) < jnp.where(waited_before, EXPLORE_AGAIN, self.explore)
        records &= explores

        if self.layout:
            drawn = self._draw_lot(arrays, state, record, parts_read(self.weights, shop), action_of, explores)
        else:
            drawn = self._draw_option(arrays, state, record, goals, explores)
        record, lot = drawn.record, drawn.lot
        waited = self._waited(arrays, state, lot)
        turn = Turn(
            first=record.rows,
            options=count,
            taken=record.rows + drawn.taken,
            station=waited.station,
            minute=state.now - arrays.warm_up,
            previous=get(carry.latest, waited.station),
        )
        number, turns = record.turn_count, put(record.turns, record.turn_count, jnp.stack(turn))
        latest = jnp.where(records, number, Turn(*get(turns, number)).previous)
        record = record._replace(
            turns=turns,
            log_prob=put(record.log_prob, number, drawn.log_prob),
            seen=put(record.seen, number, drawn.seen / count),
            rows=record.rows + records * count,
            turn_count=number + records,
            offered=record.offered + has_choice * count,
        )
        visit = jnp.stack(waited._replace(turn=latest))
        return drawn.action, Recording(record, goals, put(carry.latest, waited.station, latest), visit)

    def _draw_option(
        self, arrays: FactoryArrays, state: State, record: Record, goals: Goals, explores: Array
    ) -> _Drawn:
        def draw(option: Scored, drawing: _Drawing) -> _Drawing:
            options, rows, total, taken = drawing
            place, parts = record.rows + option.place, [option.features, option.bias[None]]
            parts.insert(1, of_product(arrays, goals.summaries, option.step))
            # Part by part, since XLA would join them one cell at a time.
            for column, part in zip(accumulate(map(len, parts), initial=0), parts, strict=False):
                options = put_cells(options, place, column, part)
            score = self.sharpness * option.score
            odds = jnp.exp(score)
            drawn = score - explores * jnp.log(-jnp.log(uniform(self.seed, state.totals.turns, option.place)))
            taken = pick(drawn > taken[3], (option.action, option.place, score, drawn), taken)
            return options, rows + get(options, place), total + odds, taken

        only = get(state.turn.choices.action, 0), jnp.int32(0), jnp.float32(0), jnp.float32(-jnp.inf)
        start = record.options, jnp.zeros(record.options.shape[1], jnp.float32), jnp.float32(0), only
        options, rows, total, (action, k, score, _) = score_options(
            self.weights, arrays, state, goals, draw, start
        )
        return _Drawn(
            record=record._replace(options=options),
            action=action,
            lot=get(state.turn.choices.lot, jnp.minimum(k, state.turn.legal - 1)),
            taken=k,
            log_prob=score - jnp.log(total),
            seen=rows,
        )

    def _draw_lot(
        self,
        arrays: FactoryArrays,
        state: State,
        record: Record,
        seen: dict[str, Array],
        action_of: Callable[[Array], Array],
        explores: Array,
    ) -> _Drawn:
        assert record.observations
        log_probs = jax.nn.log_softmax(self.sharpness * lot_scores(self.weights, seen))
        noise = -jnp.log(-jnp.log(uniform(self.seed, state.totals.turns, jnp.arange(len(log_probs)))))
        row = jnp.argmax(log_probs + explores * noise)
        action, cells = action_of(row), seen | {"action": row}
        choice, lot = named(arrays, state, action)
        tables = {name: table.at[record.rows].set(cells[name]) for name, table in record.observations.items()}
        return _Drawn(
            record=record._replace(observations=tables),
            action=action,
            lot=jnp.where(choice < state.turn.legal, lot, get(state.turn.choices.lot, 0)),
            taken=jnp.int32(0),
            log_prob=log_probs[row],
            seen=feature_row(None, kernel(of_machine)(arrays, state), feature_count(self.weights)),
        )

    def update(self, arrays: FactoryArrays, state: State, carry: Recording) -> Recording:
        def note(record: Record) -> Record:
            job = state.started
            visit = Visit(*carry.visit)._replace(
                end_slack=slack(arrays, state, job.lot, get(arrays.steps.following, job.step), job.ready),
                conversion=job.conversion,
                minutes=job.end - job.start,
                begun=jnp.int32(1),
            )
            return _with_visit(arrays, record, carry.goals, visit)

        return carry._replace(record=when(state.started.lot > 0, note, carry.record))

    def finish(self, arrays: FactoryArrays, state: State, carry: Recording) -> Record:
        """Add the visits of the lots that still wait at the episode's end."""

        def note(lot: Array, record: Record) -> Record:
            waits = (get(state.lots.step, lot) > 0) & (get(state.lots.arrival, lot) < state.now)
            waits &= is_free(state, lot) & has_arrived(state, lot)
            return when(
                waits, lambda x: _with_visit(arrays, x, carry.goals, self._waited(arrays, state, lot)), record
            )

        return loop(1, size(state.lots.step), note, carry.record)

    def _waited(self, arrays: FactoryArrays, state: State, lot: Array) -> Visit:
        """The visit of a waiting lot, so far."""
        step, zero = get(state.lots.step, lot), jnp.int32(0)
        arrival, spare = (
            jnp.maximum(get(state.lots.arrival, lot), arrays.warm_up),
            slack(arrays, state, lot, step, state.now),
        )
        return Visit(
            lot=lot,
            step=step,
            station=get(self.stations, step),
            turn=jnp.int32(-1),
            arrival=arrival - arrays.warm_up,
            taken=state.now - arrays.warm_up,
            arrival_slack=slack(arrays, state, lot, step, arrival),
            taken_slack=spare,
            end_slack=spare,
            conversion=zero,
            minutes=zero,
            begun=zero,
            allowed=deadline(arrays, state, lot) - arrival,
            spare=releases.spare(arrays, state, lot).astype(jnp.int32),
        )


def _with_visit(arrays: FactoryArrays, record: Record, goals: Goals, visit: Visit) -> Record:
    number, summaries = record.visit_count, record.summaries
    if summaries is not None:
        summaries = put(summaries, number, of_product(arrays, goals.summaries, visit.step))
    return record._replace(
        visits=put(record.visits, number, jnp.stack(visit)),
        summaries=summaries,
        visit_count=jnp.minimum(number + 1, len(record.visits) - 1),
    )
