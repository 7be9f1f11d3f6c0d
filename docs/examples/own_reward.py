"""Train with your own value of a lot and your own reward, for a plant where conversions are dear.

python docs/examples/own_reward.py [FACTORY [EPISODES]]
"""

import sys

import jaxfab


def lot_value(lot):
    """Its learned chance of being on time, and a little for each minute of slack."""
    return lot.importance * lot.chance + lot.slack / 10_000


def reward(job):
    """A conversion scraps material worth a late lot."""
    return -1.0 * (job.conversion > 0)


factory = sys.argv[1] if len(sys.argv) > 1 else "long-term"
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 200
trained = jaxfab.train(factory, lot_value=lot_value, reward=reward, from_scratch=True, episodes=episodes)

evaluation = jaxfab.evaluate(factory, [trained.folder, "default"], episodes=10)
for name in evaluation.episodes:
    rate, conversions = (evaluation.mean(name, figure)[0] for figure in ("completion_rate", "conversions"))
    print(f"{name}: {rate:.3f} of lots on time, with {conversions:,.0f} conversions")
