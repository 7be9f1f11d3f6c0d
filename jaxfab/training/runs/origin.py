"""The run that `--config` repeats."""

import os
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.training.runs.folder import Run
from jaxfab.training.runs.seeds import Seeds


def run_to_repeat(source: str) -> Run:
    """`source` is its folder, or a file of settings in that folder: `run.json` or an edited copy."""
    if os.path.isdir(source):
        Seeds(source).refuse_as_run()
        run = Run(source)
        if not run.exists():
            raise InputError(f"{source}: is not a run's folder, since it has no {run.config_file.name}")
    else:
        run = Run(Path(source).parent)
        run.config_file = Path(source)
    _ = run.config  # a fault in the file comes before a lack of tables
    if not os.path.isdir(run.factory_copy):
        raise InputError(
            f"{run.config_file}: needs the run's copy of its factory beside it, "
            f"but {run.factory_copy} is missing; keep a run's folder whole"
        )
    return run
