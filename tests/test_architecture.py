"""The code keeps to the table of layers in docs/architecture.md."""

import ast
import re
from fnmatch import fnmatch
from graphlib import TopologicalSorter
from pathlib import Path, PurePosixPath

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "jaxfab"
TABLE = (
    (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("## Layers")[1].split("\n## ")[0]
)
ROWS = [re.findall("`(.*?)`", line.split("|")[1]) for line in TABLE.splitlines() if line.startswith("| `")]
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}
TOP = {"__init__.py", "__main__.py"}  # any module may read the version there


def imported(node, annotations):
    """Dotted names, also of imports inside functions."""
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif annotations or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child, annotations)


def file_of(name):
    """Our file that holds it, or else the library's name."""
    top, *parts = name.split(".")
    if top != "jaxfab":
        return top
    stems = ("/".join(parts[:n]) for n in range(len(parts), 0, -1))
    files = (file for stem in stems for file in (f"{stem}.py", f"{stem}/__init__.py"))
    return next((file for file in files if file in TREES), "__init__.py")


def graph(annotations):
    return {file: set(map(file_of, imported(tree, annotations))) for file, tree in TREES.items()}


USES = graph(annotations=True)


def row_of(file):
    for place in (file, f"{PurePosixPath(file).parent}/"):
        for number, patterns in enumerate(ROWS):
            if any(fnmatch(place, pattern) for pattern in patterns):
                return number
    raise AssertionError(f"the table of layers has no row for {file}")


def test_every_folder_has_a_row_and_every_row_a_folder():
    assert {row_of(file) for file in TREES.keys() - TOP} == set(range(len(ROWS)))


def test_imports_go_up_the_table():
    pairs = [(file, used) for file in TREES.keys() - TOP for used in USES[file] & TREES.keys() - TOP]
    assert not [(file, used) for file, used in pairs if row_of(used) > row_of(file)]


def test_there_is_no_import_circle():
    TopologicalSorter(graph(annotations=False)).prepare()


@pytest.mark.parametrize(
    ("folders", "barred"),
    [
        ("model/ check/ files/ scenarios/ factory/ report/", "jax flax optax chex"),
        ("xla/", "model/ check/ files/"),
        ("floor/ sim/", "check/replay check/queues check/checker"),
        ("policies/paper_ training/paper_", "policies/leader_follower policies/networks training/leader_"),
        ("training/leader_follower training/rewards", "policies/paper_"),
    ],
)
def test_what_must_stay_apart_does(folders, barred):
    inside = [file for file in TREES if file.startswith(tuple(folders.split()))]
    assert inside
    assert not [(f, used) for f in inside for used in USES[f] if used.startswith(tuple(barred.split()))]
