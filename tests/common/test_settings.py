"""Every setting has a range, and a value outside it leaves no run behind."""

import math
from dataclasses import fields

import numpy as np
import pytest

import jaxfab
from jaxfab.cli import main
from jaxfab.training.methods import METHODS, make_settings, settings_class

ONE_OF_EACH = {settings_class(method): method for method in METHODS}


@pytest.mark.parametrize(("kind", "method"), ONE_OF_EACH.items())
def test_each_setting_takes_its_bounds_and_refuses_what_lies_beyond(kind, method, tmp_path):
    for setting in fields(kind):
        good, bad = setting.metadata.get("choices"), [None, "3", [1], math.nan, math.inf]
        if good:
            bad += [1]
        else:
            good = least, most = setting.metadata["range"]
            bad += [least - 1, most + 1, True] + [least + 0.5] * (setting.type is int)
            assert type(setting.default) is setting.type
        for value in good:
            given = {setting.name: value}
            if method == "paper-plus" and setting.name in ("plays", "round_episodes"):
                given = {"plays": 2, "round_episodes": value} | given  # a round is whole groups of plays
            assert getattr(make_settings(method, given), setting.name) == value
        for value in bad:
            with pytest.raises(jaxfab.InputError, match=f"^{setting.name} must be"):
                jaxfab.train(method=method, out=tmp_path / "run", **{setting.name: value})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "keywords", [{"seed": 1.5}, {"seed": -1}, {"episodes": 2.5}, {"minutes": 0}, {"checkpoint_seconds": -1}]
)
def test_the_other_numbers_of_training_are_checked_as_early(keywords, tmp_path):
    with pytest.raises(jaxfab.InputError, match=f"{next(iter(keywords))} must be"):
        jaxfab.train(out=tmp_path / "run", **keywords)
    assert not list(tmp_path.iterdir())


def test_the_command_names_the_range(tmp_path, capsys):
    assert main(["train", "--discount-jobs", "0", "--out", str(tmp_path / "run")]) == 2
    assert "discount_jobs must be a number from 0.01 to" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_numpy_numbers_become_plain_ones():
    settings = make_settings("fast", {"epochs": np.int64(2), "clip": np.float32(0.5)})
    assert (type(settings.epochs), type(settings.clip)) == (int, float)
