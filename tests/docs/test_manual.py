"""The manual's commands and Python run as written, but on small factories and with small budgets."""

import re
import shlex
import subprocess
from functools import partial
from pathlib import Path

import jax
import pytest

import jaxfab
from jaxfab.cli import main
from jaxfab.scenarios.example import example_factory
from tests.support.line import LINE

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]}
PAGES |= {f"results/{page.name}": page for page in sorted(ROOT.glob("benchmarks/results/*.md"))}
BRIEFLY = "--episodes 1 --round-jobs 4000 --batch 3072 --test-episodes 10"  # the programs of test_train.py
SMALLER = {
    r"--factory long-term(.*)--episodes 10000": r"--factory line\1--episodes 16 --test-episodes 0 "
    "--hidden 16 --round-episodes 16 --batch 128",
    "--factory long-term(.*runs/first)": r"--factory my-factory\1",
    "--factory long-term": "--factory line",
    "(runs/lform-rc) edd default": r"\1",
    r"(schedule plant/orders/book.csv)": r"\1 --effort 20",
    r"--minutes \d+": BRIEFLY,
    "(--resume.*)": r"\1 --test-episodes 0",
    r'train\("long-term", demand="high", minutes=\d+': 'train("my-factory", episodes=1, round_jobs=4000, '
    "batch=3072",
    r'evaluate\("long-term"(.*)demand="high", episodes=100': r'evaluate("my-factory"\1episodes=10',
    r"(jaxfab schedule export.csv.*)": r"\1 --policy edd --effort 20",
    r"effort[ =]256": lambda match: match[0][:-3] + "8",
}


def blocks(name, language):
    text = PAGES[name].read_text(encoding="utf-8")
    for pattern, smaller in SMALLER.items():
        text = re.sub(pattern, smaller, text)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(name):
    return re.findall(
        r"^cat >>? .*?^END$|^jaxfab [^\n]*", "".join(blocks(name, "sh")), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jaxfab.write_factory(LINE, "line")
    jaxfab.write_factory(example_factory(), "my-factory")
    Path("orders.csv").write_bytes(Path("my-factory/orders/book.csv").read_bytes())


@pytest.mark.parametrize("name", [name for name in PAGES if commands(name)])
def test_its_commands_succeed(name):
    for command in commands(name):
        if command.startswith("cat"):
            subprocess.run(["sh", "-c", command], check=True)
        else:
            assert main(shlex.split(command, comments=True)[1:]) == 0, command


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_its_python_runs(name, monkeypatch):
    made, make = [], jaxfab.make
    monkeypatch.setattr(
        jaxfab, "make", lambda *args, **options: made.append(make(*args, **options)) or made[-1]
    )
    names = {}
    for code in blocks(name, "python"):
        for extra in re.findall(r"jaxfab\.adapters\.(\w+)", code):
            pytest.importorskip(extra, reason=f"the extra {extra!r} is not installed")
        run = partial(exec, compile(code, name, "exec"), names)
        if "import jax\n" in code:
            jax.eval_shape(lambda run=run: run())  # traced only: other tests pay for compiling the same calls
        else:
            run()
        if made and not re.search(r"\.(step|reset)\b", code):  # a reward function is traced only by a step
            jax.eval_shape(lambda key: made[-1].step(made[-1].reset(key)[0], 0), jax.random.key(0))
        made.clear()


@pytest.mark.parametrize("name", PAGES)
def test_its_links_lead_somewhere(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall("(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.parametrize("name", PAGES)
def test_the_source_files_that_it_names_exist_and_nothing_outside_the_project_is_needed(name):
    text = PAGES[name].read_text(encoding="utf-8")
    homes = ["", "jaxfab/", "jaxfab/**/", "benchmarks/**/", "docs/examples/"]
    for path in re.findall(r"`([\w/]+\.py)`", text):
        assert any(next(ROOT.glob(home + path), None) for home in homes), path
    assert "../shared" not in text
