"""Refuse an output file before the work is done, if it cannot or must not be written."""

import os
from collections.abc import Iterable
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.files.sources import FactoryFolder


def input_files(factory: str, others: Iterable[str]) -> list[Path]:
    tables = FactoryFolder(Path(factory)).files() if os.path.isdir(factory) else [Path(factory)]
    return [*tables, *map(Path, others)]


def check_output(path: str | Path, inputs: Iterable[Path]) -> None:
    if os.path.isdir(path) or str(path).endswith(("/", os.sep)):
        raise InputError(f"{path}: is a folder; give the name of a file")
    if os.path.isfile(path) and any(os.path.isfile(file) and os.path.samefile(path, file) for file in inputs):
        raise InputError(f"{path}: is an input of this command, and would be overwritten; give another name")
    if not os.path.exists(path):
        folder = next(parent for parent in Path(path).absolute().parents if os.path.exists(parent))
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"{path}: cannot be written: {folder} is not a folder that can be written in")
