"""What an environment returns beside its state, in the convention of dm_env and Jumanji."""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

FIRST, MID, LAST = 0, 1, 2
ObservationT = TypeVar("ObservationT")


class TimeStep(NamedTuple, Generic[ObservationT]):
    """One step of an episode, as the agent sees it."""

    step_type: jax.Array  # () int8: FIRST after a reset, LAST when the episode has ended, else MID
    reward: jax.Array  # () float32, or one per agent
    discount: jax.Array  # like reward: 0 when the episode has ended, else 1
    observation: ObservationT

    def first(self) -> jax.Array:
        return jnp.equal(self.step_type, FIRST)

    def mid(self) -> jax.Array:
        return jnp.equal(self.step_type, MID)

    def last(self) -> jax.Array:
        return jnp.equal(self.step_type, LAST)


def restart(
    observation: ObservationT, ended: ArrayLike = False, shape: tuple[int, ...] = ()
) -> TimeStep[ObservationT]:
    """The time step of a reset. It is LAST if the episode has nothing to decide."""
    step = transition(jnp.zeros(shape), observation, ended)
    return step._replace(step_type=jnp.where(ended, LAST, FIRST).astype(jnp.int8))


def transition(reward: ArrayLike, observation: ObservationT, ended: ArrayLike) -> TimeStep[ObservationT]:
    """The time step that follows an action, with the same types as that of a reset."""
    reward = jnp.asarray(reward, jnp.float32)
    return TimeStep(
        step_type=jnp.where(ended, LAST, MID).astype(jnp.int8),
        reward=reward,
        discount=jnp.where(ended, jnp.zeros_like(reward), jnp.ones_like(reward)),
        observation=observation,
    )
