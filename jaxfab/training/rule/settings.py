"""Settings of the method `rule`."""

from dataclasses import dataclass

from jaxfab.common.settings import CheckedSettings, number


@dataclass(frozen=True)
class RuleSettings(CheckedSettings):
    population: int = number(16, "candidate rules in a round", least=4, most=4096)
    spread: float = number(1.5, "how far the first candidates' weights lie apart", least=0.001, most=1000)
    validation_episodes: int = number(
        16, "episodes on which the weights are picked; up to 4 times as many if short", least=1, most=1000
    )
