"""The benchmark's baselines against plain versions written from their descriptions, and its command."""

import json
import math

import numpy as np
import pytest

from benchmarks.paper import instances, methods, monotone, nonmonotone
from benchmarks.paper.__main__ import main
from benchmarks.paper.methods import FAIR, KNAPSACK, NONMONOTONE, Setting, prepare, run_method
from fairselect._constraints.partition import PartitionConstraint
from fairselect._solvers.selection import Selection
from fairselect.objectives import FeatureBased
from tests.paper.plain import CUT, best_row, best_value, counts, fair_matroid, random_graph
from tests.reference import plain_formula, random_instance


def cut_instance(seed, n_nodes):
    return instances.Instance(random_graph(seed, n_nodes), CUT, np.arange(n_nodes) % 2)


def feature_instance(seed, n_rows=60):
    X, _, costs = random_instance(seed, n_rows, 3, n_columns=30)
    return instances.Instance(X, FeatureBased(), np.arange(n_rows) % 3, costs)


def picks(maximiser, instance, caps, seed, **arguments):
    problem = prepare(instance)
    selection = Selection.unlimited(problem)
    maximiser(selection, np.array(caps), np.random.default_rng(seed), **arguments)
    return selection.rows.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_stream_equals_the_plain_version(seed):
    scales = np.geomspace(1, 1e4, 150)  # later rows are heavier, so that there are swaps
    graph, groups, caps = random_graph(seed, 150) * np.outer(scales, scales), np.arange(150) % 2, [2, 4]
    f, chosen, n_swaps = plain_formula(CUT, graph), [], 0
    for row in np.flatnonzero(np.random.default_rng(seed).random(150) < 1 / (2 + 2**0.5)):
        credits = {
            member: f(chosen[: at + 1]) - f(chosen[:at])
            for at, member in enumerate(chosen)
            if groups[member] == groups[row]
        }
        gain = f([*chosen, row]) - f(chosen)
        if len(credits) < caps[groups[row]]:
            chosen += [row] * int(gain >= 0)
        elif gain >= (1 + 2**0.5) * min(credits.values()):
            chosen.remove(min(credits, key=credits.get))
            chosen.append(row)
            n_swaps += 1
    assert n_swaps
    assert sorted(picks(nonmonotone.stream, instances.Instance(graph, CUT, groups), caps, seed)) == chosen


@pytest.mark.parametrize("seed", range(5))
def test_random_greedy_equals_the_plain_version(seed):
    instance, chosen = cut_instance(seed, 16), []
    f = plain_formula(CUT, instance.X)
    for rank in np.random.default_rng(seed).integers(10, size=10):
        gains = {row: f([*chosen, row]) - f(chosen) for row in range(16) if row not in chosen}
        chosen += sorted((row for row in gains if gains[row] > 0), key=gains.get, reverse=True)[rank : rank + 1]
    assert picks(nonmonotone.random_greedy, instance, [5, 5], seed) == chosen


@pytest.mark.parametrize("seed", range(5))
def test_twin_greedy_equals_the_plain_version(seed):
    instance, caps, twins = cut_instance(seed, 20), np.array([3, 5]), ([], [])
    f = plain_formula(CUT, instance.X)
    while True:
        moves = [
            (f([*twin, row]) - f(twin), -number, row)
            for number, twin in enumerate(twins)
            for row in set(range(20)).difference(*twins)
            if (counts([*twin, row], instance.groups) <= caps).all()
        ]
        gain, number, row = max(moves, default=(0, 0, 0))
        if gain <= 0:
            break
        twins[-number].append(row)
    assert nonmonotone.twin_greedy(prepare(instance), caps).value == pytest.approx(max(map(f, twins)))


@pytest.mark.parametrize("seed", range(5))
def test_swap_search_ends_where_no_move_is_worth_enough(seed):
    instance, caps = cut_instance(seed, 20), np.array([4, 7])
    problem, f = prepare(instance), plain_formula(CUT, instance.X)
    selection = Selection(problem, PartitionConstraint.of_caps(caps), range(8))
    order = np.argsort(-problem.opening_gains)
    nonmonotone.swap_search(selection, caps, [order[order % 2 == group] for group in range(2)], 0.05)
    rows = selection.rows.tolist()
    assert f(rows) > f(list(range(8))) and (counts(rows, instance.groups) <= caps).all()
    for group in range(2):
        gain = max(0, *(f([*rows, row]) - f(rows) for row in range(group, 20, 2) if row not in rows))
        losses = [f(rows) - f(list(set(rows) - {row})) for row in rows if row % 2 == group]
        assert gain - min(losses + [0] * (len(losses) < int(caps[group]))) < 0.05 / 11 * f(rows)


@pytest.mark.parametrize("seed", range(5))
def test_guided_random_greedy_keeps_its_caps_and_guarantee(seed):
    instance, caps = cut_instance(seed, 10), [2, 3]
    f, rows = (
        plain_formula(CUT, instance.X),
        picks(nonmonotone.guided_random_greedy, instance, caps, seed, epsilon=0.05),
    )
    assert (counts(rows, instance.groups) <= caps).all()
    assert f(rows) >= 0.305 * best_value(f, 10, lambda rows: (counts(rows, instance.groups) <= caps).all())


@pytest.mark.parametrize("seed", range(3))
def test_knapsack_baselines_equal_the_plain_versions(seed):
    instance = feature_instance(seed, 24)
    f, costs = plain_formula(instance.objective, instance.X), instance.costs
    setting, asked = Setting(0.6 * f(range(24))), []

    def fill(budget, goal):
        chosen = []
        while f(chosen) < goal:
            spent = np.bincount(instance.groups[chosen], costs[chosen], 3)[instance.groups]
            affordable = set(np.flatnonzero(spent + costs <= budget / 3)) - set(chosen)
            asked.append(len(affordable))
            if not affordable:
                break
            chosen.append(best_row(f, chosen, affordable, costs))
        return f(chosen)

    budget = 1.2 * costs.min()
    while (value := fill(budget, np.inf)) < 0.95 * setting.threshold:
        budget *= 1.2
    result = run_method(KNAPSACK, "GREEDY", instance, setting)
    assert (result["value"], result["plain_queries"]) == pytest.approx((value, sum(asked)))
    asked.clear()
    value = fill(np.inf, 0.95 * setting.threshold)
    result = run_method(KNAPSACK, "GREEDY-Knapsack", instance, setting)
    assert (result["value"], result["plain_queries"]) == pytest.approx((value, sum(asked)))


@pytest.mark.parametrize("name", ["GREEDY-Fair", "THRES-Fair"])
def test_fair_baselines_equal_the_plain_versions(name):
    """The threshold is so low that the first guess, 2, meets it."""
    instance, chosen, n_asked = feature_instance(0), [], 0
    f, holds = plain_formula(instance.objective, instance.X), fair_matroid(instance.groups, 0.1, 2)
    beta = {"GREEDY-Fair": 10, "THRES-Fair": 20}[name]

    def is_open(row):
        return row not in chosen and holds([*chosen, row], beta)

    if name == "GREEDY-Fair":
        while candidates := list(filter(is_open, range(60))):
            n_asked += len(candidates)
            chosen.append(best_row(f, chosen, candidates))
    else:
        top = max(f([row]) for row in range(60))
        for bar in top * 0.95 ** np.arange(math.floor(math.log(0.05 / 2, 0.95)) + 1):
            for row in filter(is_open, range(60)):
                n_asked += 1
                chosen += [row] * int(f([*chosen, row]) - f(chosen) >= bar - 1e-12)
    result = run_method(FAIR, name, instance, Setting(1))
    assert result["size"] == len(chosen) == 2 * beta
    assert (result["value"], result["plain_queries"]) == pytest.approx((f(chosen), n_asked))


def test_threshold_fair_fills_up_with_rows_that_gain_nothing():
    instance = instances.Instance(np.eye(90)[:, :3], FeatureBased(), np.arange(90) % 3)
    problem = prepare(instance)
    assert len(monotone.threshold_fair(problem, methods.fair_shares(problem), 3, 0.2, 0.05).rows) == 40


@pytest.mark.parametrize("cover", [FAIR, KNAPSACK, NONMONOTONE])
def test_the_benchmark_runs_what_the_selectors_run(cover):
    instance = feature_instance(0, 300)
    selector = cover.selector(instance.objective, threshold=70, shares="equal", algorithm="block")
    selector.fit(instance.X, groups=instance.groups, **({"costs": instance.costs} if cover is KNAPSACK else {}))
    result = run_method(cover, cover.block, instance, Setting(70, seed=np.random.RandomState(0).randint(2**31 - 1)))
    assert result["value"] == pytest.approx(selector.value_)
    assert result[cover.cost] == pytest.approx(getattr(selector, "budget_", len(selector.indices_)))


def test_the_synthetic_set_is_as_the_paper_describes():
    instance = instances.synthetic(0)
    assert np.bincount(instance.groups).tolist() == [200, 240, 280, 320, 360]
    holders = instance.X.sum(axis=0)
    assert set(holders) == {1, 100} and (holders == 100).sum() == 4 * 25
    assert set(instance.X.sum(axis=1)[instance.groups > 0]) == {25}


def test_the_command_saves_runs_and_plots_and_names_missing_data(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FASHION_MNIST", str(tmp_path / "nowhere"))
    main(["--quick", "--seeds", "1", "--only", "fair-synthetic", "fair-images", "--output", str(tmp_path)])
    assert {path.name for path in tmp_path.iterdir()} == {"fair-synthetic.json", "fair-synthetic.png"}
    runs = json.loads((tmp_path / "fair-synthetic.json").read_text())
    assert len(runs) == 2 * 5 and all(run["value"] >= 0.9 * run["threshold"] for run in runs)
    printed = capsys.readouterr()
    assert "BLOCK-G-Fair / THRES-Fair" in printed.out and "Skipped fair-images" in printed.err
