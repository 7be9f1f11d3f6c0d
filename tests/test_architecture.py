import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = re.findall(r"^\| `jaxfab/(\w+)", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_the_page_lists_every_layer():
    found = {
        path.relative_to(ROOT / "jaxfab").parts[0].removesuffix(".py") for path in ROOT.glob("jaxfab/**/*.py")
    }
    assert found - {"__init__", "__main__"} == set(LAYERS)


def test_imports_go_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in [*ROOT.glob(f"jaxfab/{layer}/**/*.py"), *ROOT.glob(f"jaxfab/{layer}.py")]:
            used = {name.split(".")[1] for name in imports(path) if name.startswith("jaxfab.")}
            assert not used & set(LAYERS[rank + 1 :]), path


def test_the_tables_and_the_checker_need_no_jax():
    for path in ROOT.glob("jaxfab/factory/**/*.py"):
        assert not {name.split(".")[0] for name in imports(path)} & {"jax", "flax", "optax", "chex"}, path
