"""How many jobs a second the simulator starts: over drawn episodes, on all cores, without compilation.

With --full it also times environment steps, training and other simulators, by batch size and core count.
With --headline it times only the default batches, on all cores, in about three minutes.
"""

import argparse
import json
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))  # so that it also runs in a checkout that is not installed

from jaxfab import InputError  # noqa: E402


def parser() -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--factory", default="long-term", help="a path or a built-in scenario")
    flags.add_argument("--policy", help="a rule or a run; by default edd, and with --full the bundled policy")
    flags.add_argument("--demand", help="low, medium, high or a number; by default the factory's own")
    flags.add_argument("--json", action="store_true", help="print one JSON object")
    flags.add_argument("--quick", action="store_true", help="time one small batch, to see that it runs")
    flags.add_argument("--full", action="store_true", help="every measurement; takes some minutes")
    flags.add_argument("--headline", action="store_true", help="rollouts and training beside plain Python")
    flags.add_argument(
        "--only", nargs="+", metavar="PART", help="with --full or --headline, only these parts"
    )
    flags.add_argument("--out", type=Path, help="with either, a folder for throughput.json and .html")
    return flags


def main() -> int:
    args = parser().parse_args()
    try:
        if args.full or args.headline:
            from suites.throughput.full import run_all

            return run_all(args)
        from suites.throughput.case import Case
        from suites.throughput.own import rollouts

        result = rollouts(Case("rule", args.factory, args.demand, args.policy or "edd", quick=args.quick))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    lines = (f"{name} {round(value, 2)}" for name, value in result.items())
    print(json.dumps(result) if args.json else "\n".join(lines))
    return 0


if __name__ == "__main__":
    sys.exit(main())
