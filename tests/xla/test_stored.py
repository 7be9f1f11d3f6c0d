import logging
from dataclasses import dataclass

import jax
import numpy as np
import pytest

from jaxfab.xla.devices import SHARED, SPLIT, local_mesh
from jaxfab.xla.stored import Stored

ROWS = np.arange(4, dtype=np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path):
    jax.jit(abs)(1)  # JAX settles on its own folder at first use
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)


def scaled(traces, factor=2):
    """As a new process would make it."""

    def function(given, rows):
        traces.append(rows.shape)
        return {"rows": given(factor * rows) if callable(given) else given + factor * rows}

    return Stored(function, (SHARED, SPLIT), local_mesh(), "a test", factor)


def test_a_later_process_neither_traces_nor_says_that_it_compiles(caplog):
    caplog.set_level(logging.INFO, "jaxfab")
    traces = []
    for _ in range(2):
        assert scaled(traces)(np.float32(1), ROWS)["rows"].tolist() == [1, 3, 5, 7]
    assert len(traces) == 1
    assert caplog.messages == ["Compiling a test, once for factories like this"]


def test_other_shapes_closures_and_settings_get_their_own_programs(folder, monkeypatch):
    assert scaled([])(np.float32(0), ROWS)["rows"][1] == 2
    assert scaled([], 3)(np.float32(0), ROWS)["rows"][1] == 3
    assert scaled([])(np.float32(0), ROWS[2:])["rows"].tolist() == [4, 6]
    with jax.numpy_rank_promotion("raise"):
        scaled([])(np.float32(0), ROWS)
    monkeypatch.setattr("jaxfab.xla.stored._installation", lambda: "another version")
    scaled([])(np.float32(0), ROWS)
    assert len(list(folder.glob("jaxfab-*-code"))) == 5


def test_after_a_change_of_the_source_it_traces_again_and_keeps_unchanged_code(folder, monkeypatch):
    traces = []
    scaled(traces)(np.float32(0), ROWS)
    monkeypatch.setattr("jaxfab.xla.stored._source", lambda: "edited")
    assert scaled(traces)(np.float32(0), ROWS)["rows"][1] == 2
    assert (len(traces), len(list(folder.glob("jaxfab-*-code")))) == (2, 1)


def test_a_program_with_a_users_function_is_never_stored(folder):
    @jax.tree_util.register_static
    @dataclass(frozen=True)
    class Own:
        __module__ = "jaxfab.policies"
        key: object

        def __call__(self, rows):
            return self.key(rows)

    assert scaled([])(Own(lambda x: -x), ROWS)["rows"][1] == -2
    assert not list(folder.glob("jaxfab-*"))


def test_an_edit_that_reads_another_argument_gets_other_code(monkeypatch):
    for place in range(2):
        monkeypatch.setattr("jaxfab.xla.stored._source", lambda place=place: place)
        double = Stored(lambda *rows, place=place: 2 * rows[place], (SPLIT, SPLIT), local_mesh(), "a test")
        assert double(ROWS, -ROWS)[1] == [2, -2][place]


@pytest.mark.parametrize("part", ["index", "code"])
def test_a_damaged_program_is_replaced(folder, part):
    scaled([])(np.float32(0), ROWS)
    (file,) = folder.glob(f"jaxfab-*-{part}")
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="was damaged"):
        scaled([])(np.float32(0), ROWS)
    traces = []
    assert scaled(traces)(np.float32(0), ROWS)["rows"][1] == 2 and not traces


def test_a_folder_that_cannot_be_written_is_no_obstacle(folder):
    (folder / "file").touch()
    jax.config.update("jax_compilation_cache_dir", str(folder / "file" / "cache"))
    assert scaled([])(np.float32(0), ROWS)["rows"][1] == 2
