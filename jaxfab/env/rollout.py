"""Run a policy through an episode, as one kernel."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env import transition
from jaxfab.env.episodes import Episode, begin
from jaxfab.env.figures import Figures, figures
from jaxfab.env.kernel import kernel
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import Index, packed, put, when
from jaxfab.env.state import Started, State


class Chooser(Protocol):
    """A policy as a pytree. Its methods run inside a kernel: see `kernel.py` for what they may use."""

    def remember(self, plant: Plant) -> Any:
        """What it carries from turn to turn, at the start."""

    def choose(self, plant: Plant, state: State, memory: Any) -> tuple[Array, Any]:
        """A slot of the menu of the machine at turn, or `transition.WAIT`."""

    def note(self, plant: Plant, state: State, memory: Any) -> Any:
        """Learn what its action did."""


class Outcome(NamedTuple):
    figures: Figures
    jobs: Array  # ()
    turns: Array  # () with those passed over
    decisions: Array  # () turns that reached the policy
    unfinished: Array  # () lots whose last job has not begun
    overflow: Array  # ()
    span: Array  # () a rough lower bound on the makespan


class Progress(NamedTuple):
    state: State
    memory: Any
    decisions: Array  # ()
    log: Array  # (jobs, 6) the fields of `Started`, in order of dispatch; may have no rows


def play(plant: Plant, policy: Chooser, progress: Progress, until: Index = NEVER) -> Progress:
    """Run on until the episode ends or pauses at `until`. For use inside a kernel."""
    plant = packed(plant)

    def turn(carry: tuple[Array, Progress]) -> tuple[Array, Progress]:
        state, memory, decisions, log = carry[1]
        at_turn = state.turn.legal > 0
        action, memory = when(
            at_turn, lambda both: policy.choose(plant, state, both[1]), (jnp.int32(transition.WAIT), memory)
        )
        state = transition.step(plant, state, action, until)
        if len(log):
            row = jnp.stack(state.started)
            log = when(state.started.lot > 0, lambda log: put(log, state.totals.jobs - 1, row), log)
        return state.turn.legal > 0, Progress(
            state, policy.note(plant, state, memory), decisions + at_turn, log
        )

    return lax.while_loop(lambda carry: carry[0], turn, (~progress.state.done, progress))[1]


def fresh(plant: Plant, policy: Chooser, state: State, log_rows: int = 0) -> Progress:
    log = jnp.zeros((log_rows, len(Started._fields)), jnp.int32)
    return Progress(state, policy.remember(plant), jnp.int32(0), log)


def outcome(plant: Plant, state: State, decisions: Array) -> Outcome:
    totals = state.totals
    return Outcome(
        figures(plant, state),
        totals.jobs,
        totals.turns,
        decisions,
        totals.lots_left,
        state.overflow,
        totals.span,
    )


def rollout(plant: Plant, policy: Chooser, episode: Episode, log_rows: int = 0) -> Progress:
    """A whole episode."""

    def whole(plant: Plant, policy: Chooser, episode: Episode) -> Progress:
        return play(plant, policy, fresh(plant, policy, begin(plant, episode), log_rows))

    return kernel(whole)(plant, policy, episode)
