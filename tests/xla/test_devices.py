import os
import subprocess
import sys
from pathlib import Path

import chex
import jax
import numpy as np
import pytest

from jaxfab.policies.rules import named_rule
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.runner import TEST, draw_episodes, play_episodes
from jaxfab.xla.devices import usable_cores
from tests.support.envs import WORKSHOP


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu.max": "200000 100000\n"}, 2),
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "3200000 100000\n"}, 8),
        ({"cpu.max": ""}, 8),
        ({"cpu/cpu.cfs_quota_us": "250000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_usable_cores_keep_within_a_containers_limit(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == cores


@pytest.mark.parametrize(("chosen", "devices"), [({}, usable_cores()), ({"JAX_NUM_CPU_DEVICES": "5"}, 5)])
def test_each_core_is_a_device_unless_the_user_chose_otherwise(chosen, devices):
    code = "import jax, jaxfab.xla.devices as d; d.use_cores(); print(len(jax.devices('cpu')))"
    clean = {
        key: value for key, value in os.environ.items() if key not in ("JAX_NUM_CPU_DEVICES", "XLA_FLAGS")
    }
    assert int(subprocess.check_output([sys.executable, "-c", code], env=clean | chosen)) == devices


def test_outcomes_do_not_depend_on_the_number_of_devices():
    instance = drawn_episodes(WORKSHOP, 2)

    def play(numbers):
        return play_episodes(instance.arrays, named_rule("edd"), draw_episodes(instance, 0, TEST, numbers))[0]

    together = play(range(10))
    for number in (0, 9):  # a lone episode is played on one device
        chex.assert_trees_all_equal(play([number]), jax.tree.map(lambda x, n=number: x[n : n + 1], together))
    assert len(set(together.figures.idle)) > 5


def test_an_episode_is_the_same_whether_it_is_drawn_alone_or_among_many():
    instance = drawn_episodes(WORKSHOP, 2)
    many = draw_episodes(instance, 0, TEST, range(100, 135))  # two calls, the second shared out unevenly
    alone = [draw_episodes(instance, 0, TEST, [number]) for number in range(100, 135)]
    chex.assert_trees_all_equal(many, jax.tree.map(lambda *x: np.concatenate(x), *alone))
    assert len(set(many.seed)) == 35


def test_loading_leaves_the_hosts_devices_alone_and_a_lost_core_is_named():
    runs = [str(path) for path in sorted(Path(__file__).parents[1].glob("runs/sample-*"))]
    code = f"""
import jax, jaxfab, jaxfab.xla.devices as devices
from jax._src.xla_bridge import _backends
for source in ["edd", "default", "tuned", "random", *{runs}]:
    jaxfab.load_policy(source)
    assert not _backends and jax.config.jax_num_cpu_devices < 0, source
assert len(jax.devices()) == 1
devices.usable_cores = lambda: 4
devices.use_cores()
"""
    clean = {
        key: value for key, value in os.environ.items() if key not in ("JAX_NUM_CPU_DEVICES", "XLA_FLAGS")
    }
    done = subprocess.run([sys.executable, "-c", code], env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "uses only so many of 4 cores. Set JAX_NUM_CPU_DEVICES=4" in done.stderr
