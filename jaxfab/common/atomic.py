"""Write a file or a folder whole, or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from jaxfab.common.errors import InputError

_drafts: ContextVar[ExitStack | None] = ContextVar("drafts", default=None)


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Replace the file at `path`, making its folder if need be. Text is written as UTF-8."""
    data = content.encode() if isinstance(content, str) else content
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or a device such as /dev/stdout must be written to, not replaced.
        with explained(path), open(path, "wb") as stream:
            stream.write(data)
        return
    with ExitStack() as alone:
        draft = (_drafts.get() or alone).enter_context(atomic_path(path))
        with explained(path):
            _write_through(draft, data)


@contextmanager
def together() -> Iterator[None]:
    """No file that `write_atomic` writes within the block takes its place until all are on the disk."""
    with ExitStack() as drafts:
        token = _drafts.set(drafts)
        try:
            yield
        finally:
            _drafts.reset(token)


def write_folder(path: str | Path, files: Mapping[str, str], replacing: Iterable[Path] = ()) -> None:
    """Write `files`, by relative name, into a folder, and remove the old files in `replacing`.

    A folder that exists stays in place, since it may be someone's working directory. Nothing in it
    changes until every new file is on the disk.
    """
    folder = Path(path)
    with explained(path), ExitStack() as drafts:
        if folder.is_dir():
            old = set(replacing)
            targets = {name: drafts.enter_context(atomic_path(folder / name)) for name in files}
        else:
            old, draft = set(), drafts.enter_context(atomic_path(folder))
            targets = {name: draft / name for name in files}
        for name, target in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            _write_through(target, files[name].encode())
        for file in old - {folder / name for name in files}:
            file.unlink()


def _write_through(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield an unused path with the same suffix, at which to make a file or a folder.

    It takes the place of `path` when the block ends, and is removed if the block fails.
    """
    with explained(path):
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.parent / f".draft-{os.urandom(6).hex()}{target.suffix}"
        try:
            yield draft
            if target.is_file() and draft.is_file():
                shutil.copymode(target, draft)
            if draft.is_dir() and target.is_dir():
                _swap_folders(draft, target)
            else:
                os.replace(draft, target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(OSError):
                draft.unlink()


def _swap_folders(draft: Path, target: Path) -> None:
    old = draft.with_name(f"{draft.name}-old")
    os.replace(target, old)
    try:
        os.replace(draft, target)
    except OSError:
        os.replace(old, target)
        raise
    shutil.rmtree(old, ignore_errors=True)


@contextmanager
def explained(path: str | Path) -> Iterator[None]:
    """Turn a failure to write at `path` into an InputError."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file stands where a folder is needed" if in_the_way else error.strerror or str(error)
        raise InputError(f"{path}: cannot be written: {cause}") from error
