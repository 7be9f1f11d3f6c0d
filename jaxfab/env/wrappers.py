"""Automatic reset that costs nothing until an episode ends."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.common.errors import InputError
from jaxfab.env.base import Action, Environment, ObservationT, StateT, TimeStep, checked_params, params_in
from jaxfab.env.view import Played
from jaxfab.floor.state import Params
from jaxfab.model import Job
from jaxfab.sim.scoring import Cost, Figures
from jaxfab.xla.devices import portable, threefry
from jaxfab.xla.kernel import with_vmap_rule
from jaxfab.xla.scalar import get_at, place_of, put_at, when

T = TypeVar("T")
Key = TypeVar("Key")
Vary = Callable[[Array, Params], Params]  # from a key and the last episode's parameters to the next one's


def renewed(wanted: Array, make: Callable[[Key], T], key: Key, current: T) -> T:
    """`make(key)` if `wanted`, else `current`. Under `vmap` too, `make` runs only where it is wanted.

    `key` may be any tree of arrays.
    """

    def one(_: None, wanted: Array, key: Key, current: T) -> T:
        return when(wanted, lambda _: make(key), current)

    def many(_: None, wanted: Array, keys: Key, current: T) -> T:
        def renew(carry: tuple[Array, T]) -> tuple[Array, T]:
            wanted, current = carry
            place = place_of(jnp.argmax(wanted).astype(jnp.int32), wanted.shape)
            fresh = False, make(jax.tree.map(lambda x: get_at(x, place), keys))
            return jax.tree.map(lambda old, new: put_at(old, place, new), (wanted, current), fresh)

        return lax.while_loop(lambda carry: carry[0].any(), renew, (wanted, current))[1]

    return portable(partial(with_vmap_rule(one, lambda _: many), None))(wanted, key, current)


class AutoResetState(NamedTuple, Generic[StateT]):
    episode: StateT  # the wrapped environment's state
    ended: Array  # ()
    key: Array  # (2,) uint32, of the next episode


class AutoReset(Environment[AutoResetState[StateT], ObservationT]):
    """The step after an episode's last ignores its action and returns the first of a new episode.

    So the last observation is returned like any other, and the state that comes with it has the figures.
    """

    def __init__(self, env: Environment[StateT, ObservationT], vary: Vary | None = None) -> None:
        super().__init__(env.factory, env.action_spec)
        self.unwrapped, self._vary = env, vary
        self._portable_next = self._next  # its parts are, and a user's reward function stays outside them

    def __reduce__(self) -> tuple[type, tuple[Environment[StateT, ObservationT], Vary | None]]:
        return AutoReset, (self.unwrapped, self._vary)

    def replay(
        self, episode: int | Array, seed: int | Array = 0
    ) -> tuple[AutoResetState[StateT], TimeStep[ObservationT]]:
        """As the wrapped environment's. The episodes that follow are drawn as usual."""
        if self._vary:
            raise InputError("evaluate's episodes have no drawn parameters: replay them in env.unwrapped")
        state, timestep = self.__getattr__("replay")(episode, seed)
        key = threefry(jnp.stack([getattr(state, "simulator", state).seed, jnp.uint32(0)]))
        return AutoResetState(state, timestep.last(), _following(key)), timestep

    def redraw(
        self, state: AutoResetState[StateT], key: Array
    ) -> tuple[AutoResetState[StateT], ObservationT]:
        episode, observation = self.__getattr__("redraw")(state.episode, key)
        return AutoResetState(episode, state.ended, _following(threefry(key))), observation

    def observe(self, state: AutoResetState[StateT]) -> ObservationT:
        return self.__getattr__("observe")(state.episode)

    def cost(self, state: AutoResetState[StateT]) -> Cost:
        return self.__getattr__("cost")(state.episode)

    def jobs(self, state: AutoResetState[StateT], actions: Iterable[Action]) -> Played:
        return self.__getattr__("jobs")(state.episode, actions)

    def actions(self, state: AutoResetState[StateT], jobs: Iterable[Job]) -> list[int]:
        return self.__getattr__("actions")(state.episode, jobs)

    def render(self, state: AutoResetState[StateT], *args: object, **options: object) -> Played:
        return self.__getattr__("render")(state.episode, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name == "unwrapped" or (name.startswith("_") and name != "_most"):
            raise AttributeError(name)
        return getattr(self.unwrapped, name)

    def _figures(self, state: AutoResetState[StateT]) -> Figures:
        return self.unwrapped._figures(state.episode)

    def _ended(self, state: AutoResetState[StateT]) -> Array:
        return state.ended

    def _first(
        self, key: Array, params: Params | None
    ) -> tuple[AutoResetState[StateT], TimeStep[ObservationT]]:
        if self._vary:
            own_key = jax.random.split(key, 4)[3]  # beyond the draw's two and the next episode's
            params = checked_params(self._vary(own_key, params or self.unwrapped.default_params), self._most)
        episode, timestep = self.unwrapped._reset(key, params)
        return AutoResetState(episode, timestep.last(), _following(key)), timestep

    def _next(
        self, state: AutoResetState[StateT], action: Array
    ) -> tuple[AutoResetState[StateT], TimeStep[ObservationT]]:
        episode, timestep = self.unwrapped.step(state.episode, action)
        stepped = AutoResetState(episode, timestep.last(), state.key), timestep
        return renewed(state.ended, lambda given: self._reset(*given), (state.key, params_in(state)), stepped)


def _following(key: Array) -> Array:
    """States hold plain numbers, so that they can be saved and compared like any other arrays."""
    return jax.random.bits(jax.random.split(key, 3)[2], (2,), jnp.uint32)  # a draw splits in two
