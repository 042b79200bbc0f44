"""Rerun the paper's experiments: save the runs and their plots, and print how its claims fared."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from benchmarks.datasets import MissingData
from benchmarks.paper import claims, figures
from benchmarks.paper.experiments import EXPERIMENTS, RADAR_THRESHOLD, run, shortened


def parse(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS), metavar="NAME", help="any of %(choices)s"
    )
    parser.add_argument("--quick", action="store_true", help="two seeds, two points, 500 images and refine=0.1")
    parser.add_argument("--seeds", type=int, help="how many seeds (default: 5, and 3 for the images)")
    parser.add_argument("--output", type=Path, help="a folder (default: benchmarks/output/paper, or paper-quick)")
    parser.add_argument("--reuse", action="store_true", help="read the runs that the folder already holds")
    options = parser.parse_args(arguments)
    if options.seeds is not None and options.seeds < 1:
        parser.error("--seeds must be at least 1")
    options.output = options.output or Path(__file__).parents[1] / "output" / (
        "paper-quick" if options.quick else "paper"
    )
    return options


def save_plots(name, experiment, runs, folder):
    figures.lines(experiment, runs).savefig(folder / f"{name}.png")
    if name == "fair-corel":
        first = runs[(runs["threshold"] == RADAR_THRESHOLD) & (runs["seed"] == 0)]
        figures.radars(experiment, first).savefig(folder / f"{name}-radar.png")


def main(arguments=None):
    options, results = parse(arguments), {}
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        experiment = shortened(EXPERIMENTS[name]) if options.quick else EXPERIMENTS[name]
        experiment = replace(experiment, n_seeds=options.seeds or experiment.n_seeds)
        saved = options.output / f"{name}.json"
        if not (options.reuse and saved.exists()):
            try:
                records = list(tqdm(run(experiment), name, unit=" runs", disable=None))
            except (MissingData, ImportError) as error:
                print(f"Skipped {name}: {error}", file=sys.stderr)
                continue
            saved.write_text(json.dumps(records))
        results[name] = pd.DataFrame(json.loads(saved.read_text()))
        save_plots(name, experiment, results[name], options.output)
    print(*claims.report(results), f"\nRuns and plots are in {options.output}", sep="\n")


if __name__ == "__main__":
    main()
