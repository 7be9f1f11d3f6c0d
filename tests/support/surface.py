"""The public surface of whichever jaxfab is imported. Run on a release, it prints `release.json`."""

import inspect
import json
import re
from contextlib import redirect_stdout, suppress
from importlib import import_module
from io import StringIO

import jaxfab
from jaxfab.cli import main

PATHS = {
    "jaxfab": jaxfab.__all__,
    "jaxfab.policies.custom": ["dispatching_rule"],
    "jaxfab.factory.generator": ["generate_factory", "draw_book", "varied_factory"],
    "jaxfab.factory.importers": ["import_fjsp", "import_smt2020"],
    "jaxfab.report": ["write_schedule_report", "write_evaluation_report"],
}
ADAPTERS = {"gymnasium": "Gymnasium", "jumanji": "Jumanji", "pettingzoo": "PettingZoo", "jaxmarl": "JaxMARL"}
COMMANDS = ["init", "check", "schedule", "train", "evaluate", "import", "import fjsp", "import smt2020"]


def arguments(function):
    """Those that go by position carry their number, so that a change of order shows."""
    parameters = inspect.signature(function).parameters.values()
    return [
        f"{i}:" * (p.kind == p.POSITIONAL_OR_KEYWORD) + p.name + "?" * (p.default is not p.empty)
        for i, p in enumerate(parameters)
    ]


def members(kind):
    return [name for name in dir(kind) if name[0] != "_" and name not in dir(tuple)]


def flags(command):
    with redirect_stdout(StringIO()) as text, suppress(SystemExit):
        main([*command.split(), "--help"])
    return sorted(set(re.findall(r"(?<=[\[ ])--\w[\w-]*\w(?=[] ])", text.getvalue().split("\n\n")[0])))


def surface():
    from jaxfab.api import Trained
    from jaxfab.env.observation import FEATURES
    from jaxfab.factory.generator import KINDS
    from jaxfab.planning.evaluation import Evaluation
    from jaxfab.planning.scheduling import Plan

    found = {"FEATURES": FEATURES, "KINDS": KINDS} | {f"jaxfab {name}": flags(name) for name in COMMANDS}
    for module, names in PATHS.items():
        for name in names:
            value = getattr(import_module(module), name)
            error = isinstance(value, type) and issubclass(value, Exception)
            found[f"{module}.{name}"] = [] if error else arguments(value)
    for kind in (Trained, Evaluation, Plan):
        found[kind.__name__] = [*inspect.get_annotations(kind), *members(kind)]
    for extra, name in ADAPTERS.items():
        with suppress(ModuleNotFoundError):
            adapter = getattr(import_module(f"jaxfab.adapters.{extra}"), f"{name}Env")
            found[f"extra {extra}"] = [*arguments(adapter), *set(vars(adapter)) & set(members(adapter))]
    return {name: sorted(set(names)) for name, names in found.items()}


if __name__ == "__main__":
    with redirect_stdout(StringIO()):  # JaxMARL prints as it is imported
        found = surface()
    lines = (f"{json.dumps(name)}: {json.dumps(' '.join(names))}" for name, names in found.items())
    print("{\n" + ",\n".join(lines) + "\n}")
