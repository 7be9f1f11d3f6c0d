"""Refuse an output before the work if it cannot or must not be written, and rescue one that fails."""

import os
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from jaxfab.common.atomic import explained
from jaxfab.common.errors import InputError
from jaxfab.files.sources import FactoryFolder


def input_files(factory: str, others: Iterable[str]) -> list[Path]:
    tables = FactoryFolder(Path(factory)).files() if os.path.isdir(factory) else [Path(factory)]
    return [*tables, *map(Path, others)]


def check_output(path: str | Path, inputs: Iterable[Path]) -> None:
    if os.path.isdir(path) or str(path).endswith(("/", os.sep)):
        raise InputError(f"{path}: is a folder; give the name of a file")
    if os.path.isfile(path) and any(os.path.isfile(file) and os.path.samefile(path, file) for file in inputs):
        raise InputError(f"{path}: is an input of this command, and would be overwritten; give another name")
    if os.path.exists(path) and not os.path.isfile(path):
        return  # a pipe or a device
    target = Path(os.path.realpath(path))
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    with explained(path):
        if os.path.exists(target):
            open(target, "ab").close()  # Windows refuses this while a spreadsheet has it open
        try:
            # A file is replaced by a new one beside it. Only trying tells of a read-only disk or a long name.
            with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
                (Path(draft) / target.name).touch()
        except (PermissionError, NotADirectoryError):
            raise InputError(
                f"{path}: cannot be written: {folder} is not a folder that can be written in"
            ) from None


def saved_elsewhere(content: bytes, suffix: str) -> str | None:
    """The name of a new file that holds it, in the first of a few folders that has room."""
    for folder in (None, os.curdir, os.path.expanduser("~")):
        name = None
        try:
            with tempfile.NamedTemporaryFile(
                prefix="jaxfab-plan-", suffix=suffix, dir=folder, delete=False
            ) as file:
                name = file.name
                file.write(content)
            return os.path.abspath(name)
        except OSError:
            with suppress(OSError, TypeError):
                os.unlink(name)  # type: ignore[arg-type]
    return None
