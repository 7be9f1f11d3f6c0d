"""Train in several processes: join them, and let them agree. A lone process agrees with itself."""

import os
import re
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxfab.common.errors import InputError, warn
from jaxfab.runs.roll_call import roll_call

_SILENT_SECONDS = 100  # after which a process counts as lost
_JOIN_SECONDS = 300


def slurm_tasks() -> int:
    """The tasks that `srun` started together. A batch script's own shell counts as one."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    return int(tasks) if tasks.isdecimal() and "SLURM_STEP_NODELIST" in os.environ else 1


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Connect to the other processes, before JAX has started. Slurm supplies whatever is None."""
    if sys.platform == "win32":
        raise InputError("several processes need Gloo, which JAX lacks on Windows: use one process, or WSL")
    incomplete = None in (coordinator, processes, process_id)
    if slurm_tasks() == 1 and incomplete:
        raise InputError("--coordinator, --processes and --process-id go together, except under Slurm's srun")
    if processes is not None and process_id is not None and process_id >= processes:
        raise InputError(f"--process-id must be from 0 to {processes - 1}, not {process_id}")
    if coordinator is not None:
        host, _, port = coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise InputError(f"--coordinator must be HOST:PORT, not {coordinator!r}")

    import jax

    from jaxfab.xla.devices import chosen_cores, use_cores

    if coordinator is None or processes is None or process_id is None:
        coordinator, processes, process_id = _from_slurm(coordinator, processes, process_id)
    # JAX would listen on every interface, even for processes that meet on this machine alone.
    host = coordinator.rpartition(":")[0]
    local = host in ("localhost", "[::1]") or host.startswith("127.")
    cores = roll_call(coordinator, processes, process_id, chosen_cores(), _JOIN_SECONDS, local)
    if min(cores) < max(cores) and process_id == 0:
        warn(f"the processes have {min(cores)} to {max(cores)} cores. They work in step, so use {min(cores)}")
    use_cores(min(cores))
    jax.config.update("jax_cpu_collectives_implementation", "gloo")
    # Only process 0 fills the cache, and in JAX 0.12 a cached program deadlocks with a freshly compiled one.
    jax.config.update("jax_enable_compilation_cache", False)
    jax.config.update("jax_enable_preemption_service", False)  # it would take SIGTERM for itself
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",  # or JAX would look for clouds
        coordinator_bind_address=coordinator if local else None,
        initialization_timeout=_JOIN_SECONDS,
        heartbeat_timeout_seconds=_SILENT_SECONDS,
    )


def _from_slurm(
    coordinator: str | None, processes: int | None, process_id: int | None
) -> tuple[str, int, int]:
    """The first host of a list such as node[007-015],other, with a port made of the job's number."""
    job, own = os.environ.get("SLURM_JOB_ID", ""), os.environ.get("SLURM_PROCID", "")
    first = re.match(r"([^,\[]+)(?:\[(\d+)[^\]]*\]([^,\[]*))?", os.environ["SLURM_STEP_NODELIST"])
    if not (first and job.isdecimal() and own.isdecimal()):
        raise InputError("Slurm's variables are incomplete; give --coordinator, --processes and --process-id")
    port = os.environ.get("JAX_COORDINATOR_PORT") or 2**16 - 2**12 + int(job) % 2**12
    return (
        coordinator or f"{''.join(first.groups(''))}:{port}",
        processes or slurm_tasks(),
        int(own) if process_id is None else process_id,
    )


def connect_devices() -> None:
    """Gloo connects at a first exchange, and waits only briefly: have it now, while all are in step."""
    import jax

    from jaxfab.xla.devices import AXIS, SHARED, mesh, sharded

    sharded(lambda x: jax.lax.psum(x, AXIS), SHARED, SHARED, mesh())(np.float32(1)).block_until_ready()
    agree(0, 0)


def leave() -> None:
    """Wait for the others, and disconnect. This process's own devices go on working."""
    sys.modules["jax"].distributed.shutdown()


def joined() -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and jax.distributed.is_initialized()


def is_writer() -> bool:
    """Only one process writes to a run's folder."""
    return not joined() or sys.modules["jax"].process_index() == 0


def agree(share: float, signal: int) -> tuple[float, int]:
    """The writer's share of the budget, and a stop signal that any process has received."""
    if not joined():
        return share, signal
    everyone = _gather(np.array([share, signal], np.float64).tobytes()).view(np.float64)
    return float(everyone[0, 0]), int(everyone[:, 1].max())


def from_writer(text: str) -> str:
    if not joined():
        return text
    size = 8192  # above any path, and enough of a message
    data = os.fsencode(text)[:size].ljust(size, b"\0")
    return os.fsdecode(_gather(data)[0].tobytes().rstrip(b"\0"))


def writers_folder(claim: Callable[[], tuple[Path, bool]]) -> tuple[Path, bool]:
    """The writer claims a folder, and tells the others. It alone learns whether it made the folder's runs."""
    if not is_writer():
        if folder := from_writer(""):
            return Path(folder), False
        raise InputError("process 0 could not begin the run, and says why")
    try:
        claimed, new = claim()
    except InputError:
        from_writer("")
        raise
    from_writer(str(claimed.absolute()))
    return claimed, new


def _gather(data: bytes) -> np.ndarray:
    """(processes, bytes) Bytes travel as they are, where JAX would cut floats to 32 bits."""
    from jax.experimental.multihost_utils import process_allgather

    return np.array(process_allgather(np.frombuffer(data, np.uint8)))
