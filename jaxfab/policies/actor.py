"""A rule or a trained policy as an agent in the turn view or the lots view."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.common.errors import InputError
from jaxfab.env.base import Environment
from jaxfab.env.lots_view import LotsEnv
from jaxfab.env.turn_view import TurnByTurn
from jaxfab.env.wrappers import AutoReset, AutoResetState
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.leader_follower import Goals, Greedy
from jaxfab.policies.lots_follower import InLotsView
from jaxfab.sim.rollout import TurnPolicy, outside_kernel
from jaxfab.sim.transition import WAIT, lot_action, named
from jaxfab.sim.turns import reopen_turn
from jaxfab.xla.devices import portable
from jaxfab.xla.kernel import batchable, kernel
from jaxfab.xla.scalar import find, get, when

_Decide = Callable[[FactoryArrays, TurnPolicy, State, object], tuple[Array, object]]


class ActorCarry(NamedTuple):
    policy: object  # its own carry, such as the leader's goals
    seed: Array  # () of the episode that it belongs to
    turns: Array  # () that the episode had had


class Actor:
    """`init`, `act` and `scores` are pure, and work under `jit`, `vmap` and `scan`."""

    def __init__(self, policy: Policy, env: Environment, any_lot: bool) -> None:
        view = env.unwrapped if isinstance(env, AutoReset) else env
        if not isinstance(view, TurnByTurn):
            raise InputError("a policy acts in an environment from jaxfab.make(..., view='turn'), or 'lots'")
        if not isinstance(policy, Dispatcher):
            raise InputError(f"{policy.name} gives orders at decision points, and cannot act turn by turn")
        self.name, self._view, self._policy = policy.name, view, policy.turn_policy
        any_lot |= view.view == "lots"
        self._listed_only = not any_lot and getattr(self._policy, "ranks_lots", False)
        self._in_lots = policy if isinstance(policy, InLotsView) else None
        if self._in_lots and view.view != "lots":
            raise InputError(f"{policy.name} acts in an environment from jaxfab.make(..., view='lots')")
        self._act, self._scores = self._compiled(_act), self._compiled(_scores)
        self._for_view = jax.jit(portable(view._for_view))

    def init(self) -> ActorCarry:
        """What the policy carries from turn to turn, at the start. It begins anew with each episode."""
        return ActorCarry(self._policy.init(self._view.arrays), seed=jnp.uint32(0), turns=jnp.int32(NEVER))

    def act(self, state: State | AutoResetState[State], carry: ActorCarry) -> tuple[Array, ActorCarry]:
        """The action for `env.step`, and the next carry.

        Args:
            state: what the environment's `reset` or `step` returned.
            carry: from `init`, or from the last call.
        """
        episode = self._episode(state)
        action, carry = self._act(episode, carry)
        return self._for_view(episode, action), carry

    def scores(self, state: State | AutoResetState[State], carry: ActorCarry) -> tuple[Array, ActorCarry]:
        """In place of `act`: a trained policy's logit for each action of the turn view, and the next carry.

        Args:
            state: what the environment's `reset` or `step` returned.
            carry: from `init`, or from the last call.
        """
        if not isinstance(self._policy, Greedy) or self._view.view != "turn":
            raise InputError(
                "only the bundled policy and the default method's runs have scores, in view='turn'"
            )
        return self._scores(self._episode(state), carry)

    def _episode(self, state: State | AutoResetState[State]) -> State:
        episode = state.episode if isinstance(state, AutoResetState) else state
        self._view._check(episode)
        return episode

    def _compiled(self, decide: _Decide) -> Callable[[State, ActorCarry], tuple[Array, ActorCarry]]:
        choose = partial(self._choose, decide)
        one = choose if outside_kernel(self._policy) else kernel(choose)
        many = batchable(one, lambda fixed, *rest: lax.map(lambda each: one(fixed, *each), rest))
        return jax.jit(portable(partial(many, (self._view._instances.cells, self._policy))))

    def _choose(
        self, decide: _Decide, fixed: tuple[Array, TurnPolicy], state: State, carry: ActorCarry
    ) -> tuple[Array, ActorCarry]:
        (cells, policy), instances = fixed, self._view._instances
        arrays = (
            instances.arrays(state.params)
            if outside_kernel(policy)
            else instances.in_place(state.params, cells)
        )
        if self._listed_only:
            arrays = arrays._replace(any_order=None)
        if self._in_lots and isinstance(self._view, LotsEnv):
            layout = self._view._layout_of(state).showing(self._in_lots.most_lots)
            policy = self._in_lots.turn_policy.laid_out(layout)
        another = (carry.seed != state.seed) | (carry.turns > state.totals.turns)
        own = policy.update(arrays, state, when(another, lambda _: policy.init(arrays), carry.policy))
        if self._view.view == "lots" and not getattr(policy, "ranks_lots", False):
            # That view lists no candidates.
            state = (kernel(reopen_turn) if outside_kernel(policy) else reopen_turn)(arrays, state)
        decided, own = decide(arrays, policy, state, own)
        if self._view.view == "lots":
            choice, lot = named(arrays, state, decided)
            decided = jnp.where(choice < state.turn.legal, lot_action(lot), WAIT)
        return decided, ActorCarry(policy=own, seed=state.seed, turns=state.totals.turns)


def _act(arrays: FactoryArrays, policy: TurnPolicy, state: State, own: object) -> tuple[Array, object]:
    action, own = when(
        state.turn.legal > 0, lambda idle: policy.act(arrays, state, idle[1]), (jnp.int32(WAIT), own)
    )
    return _listed(arrays, state, action), own


def _scores(arrays: FactoryArrays, policy: TurnPolicy, state: State, own: object) -> tuple[Array, object]:
    assert isinstance(policy, Greedy) and isinstance(own, Goals)
    return policy.scores(arrays, state, own)


def _listed(arrays: FactoryArrays, state: State, action: Array) -> Array:
    """The legal action of the mask that does the same. A lot that the turn does not list has none."""
    turn, choices = state.turn, state.turn.choices
    k = find(
        0,
        turn.legal,
        lambda k: (get(choices.action, k) == action) | (lot_action(get(choices.lot, k)) == action),
    )
    otherwise = jnp.where(turn.may_wait | state.done, len(arrays.actions), get(choices.action, 0))
    otherwise = jnp.where(action > lot_action(jnp.int32(0)), action, otherwise)
    return jnp.where(k < turn.legal, get(choices.action, k), otherwise)
