"""Learn a policy from the bundled one in the environment, compare it fairly, and draw one of its episodes."""

import sys

import jax
import jax.numpy as jnp
import optax

import jaxfab

factory = sys.argv[1] if len(sys.argv) > 1 else "long-term"
env = jaxfab.make(factory, auto_reset=True)
teacher = jaxfab.as_actor("default", env)


def lessons(key):
    def advance(loop, _):
        state, timestep, carry = loop
        action, carry = teacher.act(state, carry)
        return (*env.step(state, action), carry), (timestep.observation, action)

    return jax.lax.scan(advance, (*env.reset(key), teacher.init()), length=4000)[1]


def scores(weights, observation):
    return jnp.where(observation.action_mask, observation.features @ weights, -1e9)


@jax.jit
def learn(weights, moments, seen, actions):
    def loss(weights):
        return optax.softmax_cross_entropy_with_integer_labels(scores(weights, seen), actions).mean()

    change, moments = adam.update(jax.grad(loss)(weights), moments)
    return weights + change, moments


seen, actions = jax.jit(jax.vmap(lessons))(jax.random.split(jax.random.key(0), 2))
adam, weights = optax.adam(0.1), jnp.zeros(seen.features.shape[-1])
moments = adam.init(weights)
for _ in range(150):
    weights, moments = learn(weights, moments, seen, actions)


def pupil(observation):
    return scores(weights, observation).argmax()


evaluation = jaxfab.evaluate(factory, [jaxfab.as_policy(pupil), "default", "edd"], episodes=10)
for name in evaluation.episodes:
    rate, margin = evaluation.mean(name)
    print(f"{name}: {rate:.3f} ± {margin:.3f} of lots on time")

env, act = env.unwrapped, jax.jit(pupil)
first, timestep = env.replay(0)
state, actions = first, []
while not timestep.last():
    actions.append(act(timestep.observation))
    state, timestep = env.step(state, actions[-1])
played = env.render(first, actions, "episode.html", policy="pupil")
there = evaluation.episodes["pupil"]["completion_rate"][0]
print(f"episode.html: {played.figures['completion_rate']:.3f} on time, and {there:.3f} in evaluate")
