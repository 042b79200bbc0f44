"""The figures behind each of the paper's experimental claims."""

import numpy as np

from benchmarks.paper.experiments import EXPERIMENTS, RADAR_THRESHOLD
from benchmarks.paper.methods import AUTO, AUTO_MATCHED, FAIR, TOLERANCE


def report(results):
    """Yield lines of text for these runs, which are keyed by experiment."""
    for name, runs in results.items():
        experiment = EXPERIMENTS[name]
        yield f"\n{experiment.title}"
        means = runs.pivot_table(["value", experiment.cover.cost], "method", experiment.varies, sort=False)
        yield means.round(1).to_string()
        yield from _against_baselines(experiment, runs)
        yield from _against_auto(experiment.cover, runs)
        if experiment.varies == "alpha":
            block = runs[runs["method"] == experiment.cover.block]
            yield block.groupby("alpha")[["budget", "queries", "plain_queries", "seconds"]].mean().to_string()
        if name == "fair-corel":
            yield from _largest_shares(runs[runs["threshold"] == RADAR_THRESHOLD])


def _against_baselines(experiment, runs):
    """The paper's claims are about its plots, so they are judged on the means over seeds at each point."""
    block, *baselines = experiment.cover.methods
    for measure in experiment.cover.measures:
        if runs[measure].isna().all():
            continue
        means = runs.pivot_table(measure, experiment.varies, "method")
        for baseline in baselines:
            ours, theirs = means[block], means[baseline]
            if measure == "fairness_difference":
                spread = f"{ours.mean():.3f} against {theirs.mean():.3f}"
            else:
                spread = f"{(ours / theirs).min():.2f} to {(ours / theirs).max():.2f} times"
            tally = f"lower at {(ours < theirs).sum()} of {len(means)} points"
            yield f"  {measure:<20}{block} / {baseline:<16} {spread}, {tally}"


def _against_auto(cover, runs):
    by_run = runs.set_index(["method", "seed", "threshold", "alpha"])
    block, auto = by_run.loc[cover.block], by_run.loc[AUTO_MATCHED]
    ratios = auto[cover.cost] / block[cover.cost]
    is_worse = (ratios > 1 + 1e-9) | (auto["value"] < block["value"] * (1 - 1e-9))
    yield (
        f"  For the value that {cover.block} reached, auto needs {ratios.min():.2f} to {ratios.max():.2f} times the "
        f"{cover.cost} (mean {ratios.mean():.2f}), and is worse in {is_worse.sum()} of {len(ratios)} runs."
    )
    if cover is FAIR and is_worse.any():
        n_unfair = sum(np.abs(np.divide(c, np.mean(c)) - 1).max() > TOLERANCE + 1e-9 for c in block["counts"][is_worse])
        most = (auto["size"] - block["size"]).max()
        yield f"  It takes up to {most} more. In {n_unfair} of those runs, {cover.block} is outside the shares."
    whole = runs.loc[runs["method"] == AUTO, "seconds"]
    yield (
        f"  A fit of auto takes {whole.min():.2f} to {whole.max():.2f} CPU seconds, and a run of "
        f"{cover.block} {block['seconds'].min():.3f} to {block['seconds'].max():.3f}."
    )


def _largest_shares(runs):
    shares = runs["counts"].map(max) / runs["size"]
    for method, own in shares.groupby(runs["method"], sort=False):
        yield f"  At threshold {RADAR_THRESHOLD}, the largest group has {own.min():.0%} to {own.max():.0%} of {method}"
