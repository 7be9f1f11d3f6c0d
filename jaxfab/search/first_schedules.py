"""A book's schedule by a policy or by a rule, from which the search begins. All share one program."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Factory
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.rules import RULES, Rule, named_rule
from jaxfab.sim.episodes import Episode
from jaxfab.sim.rollout import Carry, Prepared, outside_kernel
from jaxfab.sim.runner import episode_log
from jaxfab.sim.transition import WAIT
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import when


class RuleOr(NamedTuple, Generic[Carry]):
    """Networks and a rule in one program, either of which decides."""

    by_rule: Array  # ()
    rule: Rule
    networks: Prepared[Carry]

    def prepared(self, arrays: FactoryArrays) -> "RuleOr[Carry]":
        return self._replace(networks=self.networks.prepared(arrays))

    def init(self, arrays: FactoryArrays) -> Carry:
        return self.networks.init(arrays)

    def update(self, arrays: FactoryArrays, state: State, carry: Carry) -> Carry:
        return self.networks.update(arrays, state, carry)

    def act(self, arrays: FactoryArrays, state: State, carry: Carry) -> tuple[Array, Carry]:
        action = when(self.by_rule, lambda _: self.rule.act(arrays, state, None)[0], jnp.int32(WAIT))
        return when(~self.by_rule, lambda both: self.networks.act(arrays, state, both[1]), (action, carry))


def played_log(
    factory: Factory,
    arrays: FactoryArrays,
    episodes: Episode,
    rows: int,
    policy: Policy,
    rule: str | None = None,
) -> np.ndarray:
    """The log of the named rule, or else of the policy. `episodes` holds the one book."""
    own = policy.turn_policy if isinstance(policy, Dispatcher) else None
    if isinstance(own, Prepared) and not outside_kernel(own):
        both = RuleOr(on_host(bool(rule), np.bool_), named_rule(rule or RULES[0]), own)
        return episode_log(arrays, both, episodes, rows)
    if rule:
        own = named_rule(rule)
    if isinstance(own, Rule):
        return episode_log(arrays, own, episodes, rows)
    return policy.play(factory, arrays, episodes, rows)[1][0]
