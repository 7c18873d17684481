"""Run what is missing of the paper's comparison, then redraw its figures, tables and page."""

import argparse
from pathlib import Path

from experiments.pages import RESULTS_PAGE
from experiments.paper import figures, page, store
from experiments.paper.protocol import AGENTS, DOMAINS, protocol
from experiments.paper.worker import REPOSITORY

RESULTS = REPOSITORY / "experiments" / "paper" / "results"
QUICK_RESULTS = Path("runs", "paper-quick")


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m experiments.paper", description=__doc__)
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--agents",
        nargs="+",
        choices=[*AGENTS, "all"],
        help="run these agents afresh, replacing their stored rows, and no others",
    )
    what.add_argument("--draw-only", action="store_true", help="run nothing")
    parser.add_argument("--domains", nargs="+", choices=DOMAINS, default=DOMAINS, help="run these")
    parser.add_argument("--quick", action="store_true", help=f"a few short runs in {QUICK_RESULTS}")
    parser.add_argument("--out", type=Path, help="keep everything in this folder instead")
    options = parser.parse_args(arguments)
    options.out = options.out or (QUICK_RESULTS if options.quick else RESULTS)
    if options.quick and options.out.resolve() == RESULTS.resolve():
        parser.error("--quick cannot write among the full results")
    if options.draw_only and not store.read_all(options.out):
        parser.error(f"{options.out} holds no rows to draw")
    return options


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    folder, afresh = options.out, options.agents is not None
    agents = options.agents if afresh and "all" not in options.agents else AGENTS
    for agent in () if options.draw_only else agents:
        for domain in options.domains:
            plan = protocol(agent, options.quick)
            for row in store.complete(folder, agent, domain, plan, afresh=afresh):
                outcome = f"{row['sampled_reward']:.3f} in {row['cpu_seconds']} s"
                print(f"{agent} on {domain}, seed {row['seed']}: {outcome}", flush=True)
    results = store.read_all(folder)
    figures.draw_all(folder, results)
    target = RESULTS_PAGE if folder.resolve() == RESULTS.resolve() else folder / "tables.md"
    page.write(target, results)
    print(f"The figures are in {folder}, and the tables in {target}.")


if __name__ == "__main__":
    main()
