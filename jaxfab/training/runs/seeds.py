"""A folder of runs that differ only in their seeds."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError
from jaxfab.factory.formats.text import read_bytes
from jaxfab.factory.model import limits
from jaxfab.training.methods import fits
from jaxfab.training.runs.folder import COMPARISON, REPORT, Run

FORMAT = 1


class Seeds:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.file = self.folder / "seeds.json"
        self.results = self.folder / REPORT, self.folder / COMPARISON

    def exists(self) -> bool:
        return os.path.exists(self.file) and not Run(self.folder).exists()

    def run(self, seed: int) -> Run:
        return Run(self.folder / f"seed-{seed}")

    def read(self) -> list[int]:
        """The seeds, or none if this is no such folder."""
        if not self.exists():
            return []
        data = read_bytes(self.file, limits.FILE_BYTES)
        try:
            stored = json.loads(data)
            version, seeds = stored["format"], stored.get("seeds")
            newer = version > FORMAT
        except (ValueError, KeyError, TypeError, RecursionError):
            newer, seeds = False, None
        if newer:
            raise InputError(f"{self.file}: has format {version}, and this jaxfab reads {FORMAT}; upgrade it")
        if not (seeds and fits(seeds, tuple[int, ...])):
            raise InputError(f"{self.file}: is damaged, or is not the list of seeds that --seeds writes")
        return list(seeds)

    def write(self, seeds: Sequence[int]) -> None:
        write_atomic(self.file, json.dumps({"format": FORMAT, "seeds": list(seeds)}) + "\n")

    def refuse_as_run(self) -> None:
        """For a folder that was given where one run is needed."""
        if seeds := self.read():
            folders = [str(self.run(seed).folder) for seed in seeds]
            named = ", ".join(folders if len(folders) <= 6 else [*folders[:4], "...", folders[-1]])
            raise InputError(
                f"{self.folder}: holds a run for each seed, and is none itself. Its runs: {named}"
            )
