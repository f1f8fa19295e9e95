"""python -m benchmarks.paper [regret] [groups] [alpha] [time]"""

import argparse
from pathlib import Path
from time import process_time

from benchmarks.page import DOCS, Page
from benchmarks.paper import alpha, group_sizes, regret, scaling
from service.learners.jobs import warm_up

PARTS = {"regret": regret.run, "groups": group_sizes.run, "alpha": alpha.run, "time": scaling.run}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the folder to write to")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part called {unknown.pop()}")
    warm_up()
    for name in arguments.parts or PARTS:
        start = process_time()
        PARTS[name](Page(arguments.docs, name))
        print(f"{name}: {process_time() - start:.0f} s of processor time")


if __name__ == "__main__":
    main()
