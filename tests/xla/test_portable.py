"""A user's shardings and settings, on a small function with the simulator's kinds of loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxfab.xla.devices import portable, threefry
from jaxfab.xla.kernel import vmap_in_place
from jaxfab.xla.scalar import get, loop
from tests.support.envs import workshop

SPLIT = PartitionSpec("batch")
KEYS = jax.random.split(jax.random.key(0), 4)


def triangle(table, count, extra):
    return count, loop(0, count, lambda i, total: total + get(table, i) + extra, jnp.int32(0))


def drawn(key):
    counts = (jax.random.uniform(key, (2,)) * 30).astype(jnp.int32)
    return vmap_in_place(triangle)(np.arange(30, dtype=np.int32), counts[0], counts[1])[1]


many = jax.vmap(lambda key: portable(drawn)(threefry(key)))


def on_mesh(kind):
    mesh = jax.make_mesh((2,), ("batch",), axis_types=(kind,))
    return mesh, jax.device_put(KEYS, NamedSharding(mesh, SPLIT))


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_a_batch_may_be_split_between_devices(kind):
    (mesh, keys), expected = on_mesh(kind), jax.jit(many)(KEYS).tolist()
    assert jax.jit(jax.shard_map(many, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT))(keys).tolist() == expected
    assert jax.jit(many)(keys).tolist() == expected and len(set(expected)) > 2


def test_the_users_settings_change_nothing():
    expected = jax.jit(many)(KEYS).tolist()
    with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"), jax.threefry_partitionable(False):
        assert jax.jit(many)(KEYS).tolist() == expected


def test_other_kinds_of_key_stay_apart_and_mean_the_same_in_a_batch():
    keys = jax.random.split(jax.random.key(0, impl="rbg"), 4)
    words = jax.random.key_data(jax.vmap(threefry)(keys))
    assert len(np.unique(words)) == 8 and (words[3] == jax.random.key_data(threefry(keys[3]))).all()


def test_the_environment_is_traced_inside_shard_map_under_strict_settings():
    env, (mesh, keys) = workshop(auto_reset=True), on_mesh(AxisType.Explicit)

    def play(keys):
        return env.figures(env.step(env.reset(keys[0])[0], 0)[0]).idle[None]

    with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        idle = jax.eval_shape(jax.shard_map(play, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT), keys)
    assert jax.eval_shape(jax.vmap(env.reset), keys)[1].reward.shape == (4,)
    assert (idle.shape, idle.dtype) == ((2,), np.float32)
