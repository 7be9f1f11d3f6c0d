"""Systems that the tests do not run on, by stand-ins."""

import errno
import sys

import jax
import pytest

from jaxfab import InputError, InputWarning
from jaxfab.runs import distributed
from jaxfab.runs.folder import Run
from jaxfab.xla import devices


def test_three_flags_turn_cluster_detection_off_and_windows_is_refused(monkeypatch):
    asked = {}
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: asked.update(options))
    monkeypatch.setattr(sys, "platform", "linux")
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
