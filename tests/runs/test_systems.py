"""Systems that the tests do not run on, by stand-ins."""

import errno
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

from jaxfab import InputError, InputWarning
from jaxfab.runs import distributed
from jaxfab.runs.folder import Run
from jaxfab.runs.roll_call import roll_call
from jaxfab.xla import devices


def test_three_flags_turn_cluster_detection_off_and_windows_is_refused(monkeypatch):
    asked = {}
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: asked.update(options))
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(distributed, "roll_call", lambda *_: [2, 2])
    distributed.join("127.0.0.1:7777", 2, 0)
    assert asked["cluster_detection_method"] == "deactivate"
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match="Gloo"):
        distributed.join("127.0.0.1:7777", 2, 0)


def test_a_file_system_without_locks_gets_a_warning_and_no_marker_bars_the_next_trainer(
    tmp_path, monkeypatch
):
    def flock(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    (tmp_path / ".lock").write_text("left by a trainer that was killed")
    with pytest.warns(InputWarning, match="no locks"), Run(tmp_path).locked():
        pass


def test_work_goes_to_the_cpu_where_jax_would_choose_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with devices.on_the_cores():
        assert jax.config.jax_default_device == "cpu"


def test_a_jax_without_the_cpu_is_explained(monkeypatch):
    monkeypatch.setattr(type(jax.config), "jax_platforms", "cuda")
    for work in (devices.on_the_cores().__enter__, devices.on_the_cpu):
        with pytest.raises(InputError, match=r"JAX_PLATFORMS is cuda, which leaves out the CPU.*cuda,cpu"):
            work()


def called(*callers):
    """What each gets, given the number of processes, its own and its cores."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with ThreadPoolExecutor(len(callers)) as pool:
        calls = [pool.submit(roll_call, address, *caller, 2, True) for caller in callers]
    return [str(call.exception() or call.result()) for call in calls]


def test_a_process_that_never_arrives_is_named():
    assert called((3, 0, 4), (3, 2, 4)) == ["process 1 of 3 did not arrive within 2 seconds"] * 2
    assert "process 0 did not answer at 127.0.0.1" in called((2, 1, 4))[0]
    assert called((3, 0, 4), (3, 1, 4), (3, 1, 4)) == ["two processes were given --process-id 1"] * 3


def test_under_slurm_all_use_the_fewest_cores(monkeypatch):
    assert called((2, 0, 8), (2, 1, 4)) == ["[8, 4]"] * 2
    asked = {}
    variables = {
        "STEP_NUM_TASKS": "2",
        "STEP_NODELIST": "node[007-008]-ib,other",
        "JOB_ID": "5",
        "PROCID": "0",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(jax.config, "update", asked.__setitem__)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *given, **_: asked.update(given=given))
    monkeypatch.setattr(distributed, "roll_call", lambda *_: [8, 4])
    with pytest.warns(InputWarning, match="4 to 8 cores. They work in step, so use 4"):
        distributed.join(None, None, None)
    assert (asked["jax_num_cpu_devices"], asked["given"]) == (4, ("node007-ib:61445", 2, 0))
