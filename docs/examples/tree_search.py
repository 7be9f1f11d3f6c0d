"""mctx's tree search, with the bundled policy as its prior: python tree_search.py [EPISODES [FACTORY]]"""

import sys

import jax
import jax.numpy as jnp
import mctx
import numpy as np

import jaxfab
from jaxfab.factory.generator import generate_factory

FUTURES, SIMULATIONS, CONSIDERED = 16, 4, 3  # trees at a turn, new nodes in each, and actions at its root
TRUST = 0.1  # late lots that one unit of the prior's logits is worth


def player(factory):
    """From an episode's number and the seed to its late lots."""
    # The search does not know the lots to come, so neither may the policy.
    env = jaxfab.make(factory, foresight=False)
    actor = jaxfab.as_actor("default", env)

    def late_lots(states, carries):
        """Of a batch, when the policy has played it to the end."""

        def turn(both):
            actions, carries = jax.vmap(actor.act)(*both)
            return jax.vmap(env.step)(both[0], actions)[0], carries

        ends, _ = jax.lax.while_loop(lambda both: ~both[0].done.all(), turn, (states, carries))
        return jax.vmap(env.figures)(ends).weighted_late

    def expand(_, key, actions, embedding):
        states = jax.vmap(env.step)(embedding[0], actions)[0]
        logits, carries = jax.vmap(actor.scores)(states, embedding[1])
        value, zero = -late_lots(states, carries), jnp.zeros(FUTURES)
        return mctx.RecurrentFnOutput(
            reward=zero, discount=zero + 1, prior_logits=jnp.maximum(logits, -1e9), value=value
        ), (states, carries)

    def search(state, carry, logits, key):
        # The state holds the true future, so each tree grows in one that is drawn afresh.
        states, _ = jax.vmap(env.redraw, (None, 0))(state, jax.random.split(key, FUTURES))
        carries, priors = jax.tree.map(lambda x: jnp.stack([x] * FUTURES), (carry, jnp.maximum(logits, -1e9)))
        root = mctx.RootFnOutput(prior_logits=priors, value=jnp.zeros(FUTURES), embedding=(states, carries))
        tree = mctx.gumbel_muzero_policy(
            None,
            key,
            root,
            expand,
            SIMULATIONS,
            priors <= -1e9,
            None,
            max_num_considered_actions=CONSIDERED,
            gumbel_scale=0,
        ).search_tree.summary()
        return jnp.where(tree.visit_counts.all(0), tree.qvalues.mean(0) + TRUST * logits, -jnp.inf).argmax()

    def turn(both):
        state, carry, key = both
        (logits, carry), (key, own_key) = actor.scores(state, carry), jax.random.split(key)
        has_choice = jnp.isfinite(logits).sum() > 1
        action = jax.lax.cond(has_choice, lambda: search(state, carry, logits, own_key), logits.argmax)
        return env.step(state, action)[0], carry, key

    @jax.jit
    def play(number, seed):
        start = env.replay(number, seed)[0], actor.init()
        end = jax.lax.while_loop(lambda both: ~both[0].done, turn, (*start, jax.random.key(number)))[0]
        return env.figures(end).weighted_late

    return play


def compare(factory, episodes, seed=0):
    """The late lots in each of `evaluate`'s episodes: under the policy alone, and with the search."""
    evaluation = jaxfab.evaluate(factory, ["default"], episodes=episodes, seed=seed, foresight=False)
    play = player(factory)
    return evaluation.episodes["default"]["weighted_late"], np.array([play(n, seed) for n in range(episodes)])


def small_plant():
    return generate_factory(0, products=4, operations=3, machines=6, shifts=4)


if __name__ == "__main__":
    factory = sys.argv[2] if len(sys.argv) > 2 else small_plant()
    alone, searched = compare(factory, int(sys.argv[1]) if len(sys.argv) > 1 else 10)
    print(f"late lots: {alone.mean():.2f} with the policy alone, and {searched.mean():.2f} with the search")
