"""Every experiment of the paper. It names no thresholds but 300 and 700, so these span what the data can reach."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from benchmarks.paper import instances
from benchmarks.paper.methods import (
    AUTO,
    AUTO_MATCHED,
    FAIR,
    KNAPSACK,
    NONMONOTONE,
    Cover,
    Setting,
    run_auto,
    run_method,
)

RADAR_THRESHOLD = 300


@dataclass(frozen=True)
class Experiment:
    title: str
    cover: Cover
    instance: Callable[[int], instances.Instance]
    thresholds: Sequence[float]
    alphas: Sequence[float] = (0.2,)
    n_seeds: int = 5
    refine: float = 1.0

    @property
    def varies(self):
        return "alpha" if len(self.alphas) > 1 else "threshold"


_TAGS, _SYNTHETIC_TAGS = (150, 200, 250, 300, 350), (2000, 4000, 6000, 8000, 10_000)
_CUTS, _FRIENDS, _VOLUMES = range(20_000, 100_001, 20_000), range(300, 701, 100), range(20, 101, 20)
EXPERIMENTS = {
    "cut-enron": Experiment("Graph cut, email-Enron", NONMONOTONE, instances.enron, _CUTS),
    "knapsack-twitch": Experiment("Knapsack max cover, Twitch", KNAPSACK, instances.twitch, _FRIENDS),
    "knapsack-twitch-alpha": Experiment(
        "Knapsack max cover, Twitch, threshold 700", KNAPSACK, instances.twitch, (700,), (0.05, 0.1, 0.2, 0.5, 1.0)
    ),
    "knapsack-corel": Experiment("Knapsack set cover, Corel5k", KNAPSACK, instances.corel, _TAGS),
    "knapsack-synthetic": Experiment("Knapsack set cover, synthetic", KNAPSACK, instances.synthetic, _SYNTHETIC_TAGS),
    "fair-corel": Experiment("Fair set cover, Corel5k", FAIR, instances.corel, _TAGS),
    "fair-synthetic": Experiment("Fair set cover, synthetic", FAIR, instances.synthetic, _SYNTHETIC_TAGS),
    "fair-images": Experiment("Fair log-det summary, Fashion-MNIST", FAIR, instances.images, _VOLUMES, n_seeds=3),
}


def shortened(experiment):
    """Two seeds, two points, 500 images, and a tenth of the local search."""
    if experiment.instance is instances.images:
        experiment = replace(experiment, instance=partial(instances.images, n_images=500))
    return replace(
        experiment, thresholds=experiment.thresholds[::3], alphas=experiment.alphas[::3], n_seeds=2, refine=0.1
    )


def run(experiment):
    """Yield a record for each seed, setting and method."""
    cover = experiment.cover
    for seed in range(experiment.n_seeds):
        instance = experiment.instance(seed)
        auto = cache(
            partial(run_auto, cover, instance, seed=seed, refine=experiment.refine)
        )  # alpha means nothing to it
        if seed == 0:  # Loading compiled code is not to be timed.
            for name in cover.methods:
                run_method(cover, name, instance, Setting(experiment.thresholds[0]))
            run_auto(cover, instance, experiment.thresholds[0], seed, experiment.refine)
        for threshold in experiment.thresholds:
            for alpha in experiment.alphas:
                setting = Setting(threshold, alpha, seed)
                results = {name: run_method(cover, name, instance, setting) for name in cover.methods}
                results |= {AUTO: auto(threshold), AUTO_MATCHED: auto(results[cover.block]["value"])}
                for name, result in results.items():
                    yield {"method": name, **setting._asdict(), **result}
