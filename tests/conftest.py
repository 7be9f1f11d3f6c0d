import atexit
import gc
import os
import re
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Set before JAX is imported, and inherited by workers and subprocesses: each program compiles once.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxfab-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
os.environ["JAX_NUM_CPU_DEVICES"] = "2"
# Most tests run large programs only briefly, and so are quicker with code that is not optimised.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# A later XLA would abort at a flag that it no longer knows.
if os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] == "1" and version("jaxlib").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )
gc.set_threshold(200_000)  # tracing makes millions of objects
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SLOW = re.compile(
    r"(adapters|benchmarks|search)/|training/(?!test_ppo)|docs/test_examples|docs/.*_(succeed|runs)\["
    r"|cli/(?!test_main|test_tables)|planning/(?!test_bounds)|runs/test_(loading|survival)"
    r"|env/test_(costs|curricula|foresight|lots_view|own_policy|params|parallel_view|snapshot|wrappers)"
    r"|env/test_(replaying|station_reward)|policies/test_(rules|bundled)"
    r"|sim/test_(fab|rules_apart|plant)|env/test_pinned|report/.*_page|xla/test_devices"
)


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW.match(item.nodeid.removeprefix("tests/")):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def few_programs():
    """Each set of rules is a program to compile, so padded factories get one of a few sets.

    Environments and subprocesses have just their own rules, as users do. `test_rules_apart.py` tries each.
    """
    from jaxfab.floor.arrays import BEYOND_PAPER, FAB_RULES, RULES
    from jaxfab.sim import instance

    build = instance.build_arrays

    def rounded_up(numbering, minutes, times, shifts, rules, *rest):
        if numbering.bucketed and not FAB_RULES & set(rules):
            rules = set(RULES) - FAB_RULES - (set() if BEYOND_PAPER & set(rules) else BEYOND_PAPER)
        elif numbering.bucketed:
            drawn = {"chance", "upkeep", "failures"}
            lacks = {"precedence"} if "chance" in rules else drawn
            rules = {*rules, *set(RULES) - lacks - {"releases"}}
        return build(numbering, minutes, times, shifts, rules, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(instance, "build_arrays", rounded_up)
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference factories are not in ../shared")
    return folder


@pytest.fixture(scope="module")
def optimised():
    """For tests that run long, or that are about the machine code which users get."""
    import jax

    name = "jax_disable_most_optimizations"
    before = jax.config.read(name)
    jax.config.update(name, False)
    yield
    jax.config.update(name, before)
