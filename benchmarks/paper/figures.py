"""The paper's plots, drawn from a table of runs."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.methods import AUTO, AUTO_MATCHED

LABELS = {
    "value": "Value",
    "budget": "Budget",
    "size": "Rows",
    "fairness_difference": "Fairness difference",
    "queries": "Queries",
    "plain_queries": "Queries if not lazy",
    "seconds": "CPU seconds",
    "threshold": "Threshold",
    "alpha": "alpha",
}
_LOGARITHMIC = {"queries", "plain_queries", "seconds"}
_PAPER_STYLES = [("#0072B2", "o"), ("#E69F00", "s"), ("#009E73", "^"), ("#CC79A7", "v")]
_AUTO_STYLES = {AUTO: {"color": "black", "marker": "."}, AUTO_MATCHED: {"color": "grey", "linestyle": "--"}}


def _styles(experiment):
    own = zip(experiment.cover.methods, _PAPER_STYLES, strict=False)
    return {name: {"color": colour, "marker": marker} for name, (colour, marker) in own} | _AUTO_STYLES


def lines(experiment, runs):
    """A panel for each measure: its mean over seeds, with bars of one standard deviation."""
    measures = [measure for measure in experiment.cover.measures if runs[measure].notna().any()]
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    for number, measure in enumerate(measures, 1):
        ax = figure.add_subplot(2, 3, number, xlabel=LABELS[experiment.varies], ylabel=LABELS[measure])
        for name, style in _styles(experiment).items():
            points = runs[runs["method"] == name].groupby(experiment.varies)[measure].agg(["mean", "std"]).astype(float)
            ax.errorbar(points.index, points["mean"], points["std"], label=name, capsize=2, markersize=4, **style)
        means = runs.groupby(["method", experiment.varies])[measure].mean()
        if measure in _LOGARITHMIC or (measure == "budget" and means.max() > 100 * means.min()):
            ax.set_yscale("log")
        ax.locator_params(axis="x", nbins=5)
        ax.spines[["top", "right"]].set_visible(False)
    figure.suptitle(experiment.title)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def radars(experiment, runs):
    """Each group's share of one run's selection, for each method. The dotted line marks equal shares."""
    styles, runs = _styles(experiment), runs[runs["method"] != AUTO_MATCHED]
    figure = Figure(figsize=(10, 3), layout="constrained")
    shares = [np.array(counts) / sum(counts) for counts in runs["counts"]]
    angles = np.linspace(0, 2 * np.pi, len(shares[0]) + 1)
    for number, (name, size, share) in enumerate(zip(runs["method"], runs["size"], shares, strict=True), 1):
        ax = figure.add_subplot(1, len(shares), number, projection="polar", theta_offset=np.pi / 2)
        ax.fill(angles[:-1], share, color=styles[name]["color"], alpha=0.25)
        ax.plot(angles, [*share, share[0]], markersize=4, **styles[name])
        ax.plot(angles, np.full(len(angles), 1 / len(share)), ":", color="black", linewidth=1)
        ax.set_xticks(angles[:-1], [f"{part:.0%}" for part in share])
        ax.set(ylim=(0, 1.1 * np.max(shares)), yticks=[])
        ax.set_title(f"{name}: {size} rows", fontsize="medium")
    figure.suptitle(f"{experiment.title}: shares of the groups at threshold {runs['threshold'].iloc[0]:g}")
    return figure
