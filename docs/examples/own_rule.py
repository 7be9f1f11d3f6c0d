"""Write a dispatching rule, and compare it with two built-in ones on the same episodes."""

import jaxfab
from jaxfab.policies.custom import dispatching_rule


def thrifty(choice):
    """The least slack wins, and a minute of conversion weighs as much as half an hour of slack."""
    slack = choice.due - choice.now - choice.work_ahead
    return slack + 30 * choice.conversion


evaluation = jaxfab.evaluate("long-term", [dispatching_rule(thrifty), "edd", "fifo"], episodes=10)
for name in evaluation.episodes:
    rate, margin = evaluation.mean(name, "completion_rate")
    print(f"{name}: {rate:.3f} ± {margin:.3f} of lots on time")
