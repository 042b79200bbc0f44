"""Distribution beside a random sample, facility location and the twinning package: python -m benchmarks.distribution

Drift is worked out here from its definition, with none of the package's code.
"""

import os
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks import datasets
from benchmarks.measure import header, in_new_process, row, run_chosen, timed, timed_with_memory
from fairselect import FairCoverSelector, TableEncoder
from fairselect.objectives import Distribution, FacilityLocation, Mixture

SEEDS, RANDOM_SAMPLES = 3, 30
MOST_COMBINATIONS = 300


def public_tables():
    yield "Adult", datasets.adult()
    for name in ("credit", "letter", "magic"):
        yield name.title(), pd.concat(datasets.uci_table(name), axis=1).rename(columns=str)


def customers(n_rows, n_more_columns=0, seed=0):
    """A made-up table with minorities, long tails, gaps and columns that vary together."""
    rng = np.random.default_rng(seed)
    wealth, youth = rng.normal(size=(2, n_rows))

    def category(labels, shares, driver):
        edges = np.quantile(scores := driver + 1.5 * rng.normal(size=n_rows), np.cumsum(shares)[:-1])
        return pd.Categorical.from_codes(np.searchsorted(edges, scores), labels)

    frame = pd.DataFrame(
        {
            "age": np.clip(42 - 13 * youth, 18, 90).round(),
            "income": np.exp(10 + 0.5 * wealth + 0.3 * rng.normal(size=n_rows)).round(),
            "savings": np.where(rng.random(n_rows) < 0.15, np.nan, np.exp(8 + wealth - 0.5 * youth).round()),
            "claims": rng.poisson(np.exp(youth / 2 - 1.5)),
            "joined": pd.Timestamp("2025-01-01") - pd.to_timedelta(rng.gamma(2, 400 * np.exp(-youth / 3)) // 1, "D"),
            "plan": category(["basic", "plus", "premium"], [0.7, 0.22, 0.08], wealth),
            "language": category(list("ABCDEF"), [0.84, 0.06, 0.04, 0.03, 0.02, 0.01], youth / 2),
            "region": category(list("ABCDEFGH"), [0.4, 0.2, 0.14, 0.1, 0.07, 0.04, 0.03, 0.02], -wealth),
            "disability": category(["no", "yes"], [0.93, 0.07], -youth),
            "left": category(["no", "yes"], [0.85, 0.15], youth - wealth),
        }
    )
    factors = np.column_stack([wealth, youth, rng.normal(size=(n_rows, 4))])
    more = {f"x{at}": factors @ rng.normal(size=6) / 2 + rng.normal(size=n_rows) for at in range(n_more_columns)}
    return pd.concat([frame, pd.DataFrame(more, index=frame.index)], axis=1)


def with_products(frame, n_categories):
    """One more column, whose categories grow rarer as words do."""
    shares = 1 / np.arange(1, n_categories + 1)
    codes = np.random.default_rng(0).choice(n_categories, len(frame), p=shares / shares.sum())
    return frame.assign(product=pd.Categorical.from_codes(codes, [f"p{code}" for code in range(n_categories)]))


def made_up_tables():
    yield "Customers", customers(20_000)
    yield "Customers and 300 products", with_products(customers(20_000), 300)
    yield "Customers and 50 more numbers", customers(20_000, 50)


class Yardstick:
    def __init__(self, frame):
        self.n_rows, self.names = len(frame), list(frame)
        self.is_number = [frame[name].dtype.kind in "iufM" for name in frame]
        self.codes = [self._codes(frame[name]) for name in frame]
        self.numbers = frame.select_dtypes("number")

    @staticmethod
    def _codes(cells):
        codes, values = pd.factorize(cells, sort=True)
        return np.where(codes < 0, len(values), codes)

    def _excess(self, codes, samples):
        shares = np.bincount(codes) / self.n_rows
        return np.array([np.bincount(codes[rows], minlength=len(shares)) / len(rows) - shares for rows in samples])

    def columns(self, samples):
        """A row for each column, and an entry for each sample."""
        excesses = (self._excess(codes, samples) for codes in self.codes)
        pairs = zip(excesses, self.is_number, strict=True)
        return np.array([np.abs(e.cumsum(1)).max(1) if is_number else np.abs(e).sum(1) / 2 for e, is_number in pairs])

    def cells(self, samples, n_columns, n_bins):
        """The mean total variation in tables of this many columns, with numbers cut at quantiles."""
        quantiles = np.arange(1, n_bins) / n_bins
        coarse = [
            np.searchsorted(np.unique(np.quantile(codes, quantiles)), codes) if is_number else codes
            for codes, is_number in zip(self.codes, self.is_number, strict=True)
        ]
        chosen = list(combinations(coarse, n_columns))
        distances = []
        for at in np.random.default_rng(0).permutation(len(chosen))[:MOST_COMBINATIONS]:
            cells = np.ravel_multi_index(chosen[at], [codes.max() + 1 for codes in chosen[at]])
            distances.append(np.abs(self._excess(cells, samples)).sum(1) / 2)
        return np.mean(distances)

    def correlations(self, samples):
        whole = self.numbers.corr().to_numpy()
        return np.mean([np.nanmean(np.abs(self.numbers.iloc[rows].corr().to_numpy() - whole)) for rows in samples])

    def tails(self, samples):
        """How far off the share above each column's 99th percentile is."""
        is_high = (self.numbers > self.numbers.quantile(0.99)).to_numpy()
        return np.mean([np.abs(is_high[rows].mean(0) - is_high.mean(0)).mean() for rows in samples])

    def rounding(self, size):
        """The mean over the columns of the least drift that each could have alone."""
        least = []
        for codes, is_number in zip(self.codes, self.is_number, strict=True):
            due = np.bincount(codes) * size / self.n_rows
            remainders = np.sort(due % 1)[::-1]
            nearest = np.abs(due.cumsum() - due.cumsum().round()).max()
            least.append(nearest if is_number else remainders[round(remainders.sum()) :].sum())
        return np.mean(least) / size

    def random(self, size):
        return [np.random.default_rng(seed).choice(self.n_rows, size, replace=False) for seed in range(RANDOM_SAMPLES)]


def selected(frame, size, objective=None, seed=0):
    selector = FairCoverSelector(objective or Distribution(), n_samples=size, features="table", random_state=seed)
    return selector.fit(frame).indices_


def twinned(frame, size, seed=0):
    """It takes a ratio, so it may give a few rows more."""
    from twinning import twin

    numbers = pd.get_dummies(frame).apply(pd.to_numeric).astype(float)
    gaps = numbers.isna().loc[:, lambda is_missing: is_missing.any()]
    numbers = np.column_stack([numbers.fillna(numbers.median()), gaps])
    return twin(np.ascontiguousarray(numbers, float), len(frame) // size, u1=seed).astype(np.int64)


def tables():
    """Mean drift over a random sample's."""
    header("Table", "Rows", "Columns", "Rounding allows", "Twinning", "Pairs", "Twinning")
    for name, frame in (*public_tables(), *made_up_tables()):
        yardstick = Yardstick(frame)
        for size in (100, 500):
            samples = [[choose(frame, size, seed=seed) for seed in range(SEEDS)] for choose in (selected, twinned)]
            ours, theirs, random = (
                np.array([yardstick.columns(some).mean(), yardstick.cells(some, 2, 3)])
                for some in (*samples, yardstick.random(size))
            )
            ours, theirs, floor = ours / random, theirs / random, yardstick.rounding(size) / random[0]
            row(name, size, *(f"{ratio:.2f}" for ratio in (ours[0], floor, theirs[0], ours[1], theirs[1])))


def unseen():
    """What the objective does not aim at, over a random sample's. The model is tested on all the other rows."""
    header("Table", "Method", "Columns", "Pairs in fifths", "Triples", "Correlations", "Tails", "Distance", "Accuracy")
    mixture = Mixture([(1, Distribution()), (1, FacilityLocation())])
    for name, frame in list(public_tables())[:2]:
        yardstick, X, size = Yardstick(frame), TableEncoder().fit_transform(frame), 500
        features, y = pd.get_dummies(frame.iloc[:, :-1]).to_numpy(float), frame.iloc[:, -1].to_numpy()
        methods = {
            "Random": yardstick.random(size)[:10],
            "Distribution": [selected(frame, size, seed=seed) for seed in range(SEEDS)],
            "Mixture": [selected(frame, size, mixture)],
            "Facility location": [selected(frame, size, FacilityLocation())],
            "Twinning": [twinned(frame, size, seed) for seed in range(SEEDS)],
        }
        random = None
        for method, samples in methods.items():
            errors = np.array(
                [
                    yardstick.columns(samples).mean(),
                    yardstick.cells(samples, 2, 5),
                    yardstick.cells(samples, 3, 3),
                    yardstick.correlations(samples),
                    yardstick.tails(samples),
                    np.mean([np.mean(pairwise_distances_argmin_min(X, X[rows])[1] ** 2) for rows in samples]),
                ]
            )
            random = errors if random is None else random
            accuracy = np.mean([_accuracy(features, y, rows) for rows in samples])
            row(name, method, *(f"{ratio:.2f}" for ratio in errors / random), f"{accuracy:.1%}")


def _accuracy(X, y, rows):
    model = HistGradientBoostingClassifier(max_iter=50, max_depth=3, random_state=0).fit(X[rows], y[rows])
    return model.score(np.delete(X, rows, axis=0), np.delete(y, rows))


def texts():
    """The drift of Banking77's classes, which the selector never sees, over a random sample's."""
    from fairselect.text import TextEmbedder

    frame = datasets.banking77("train")
    stored = os.environ.get("BANKING77_EMBEDDINGS")
    X = np.load(stored) if stored else TextEmbedder().fit_transform(frame["text"])
    yardstick = Yardstick(frame[["category"]])
    header("Method", "Drift of the classes")
    for objective, n_seeds in ((Distribution(), SEEDS), (FacilityLocation(), 1)):
        samples = [FairCoverSelector(objective, n_samples=400, random_state=s).fit(X).indices_ for s in range(n_seeds)]
        ratio = yardstick.columns(samples).mean() / yardstick.columns(yardstick.random(400)).mean()
        row(type(objective).__name__, f"{ratio:.2f}")


def times():
    frame = datasets.adult()
    header("500 of Adult's 32,561 rows", "Seconds")
    methods = {
        "Distribution": lambda: selected(frame, 500),
        "Facility location": lambda: selected(frame, 500, FacilityLocation()),
        "Twinning": lambda: twinned(frame, 500),
    }
    for name, method in methods.items():
        row(name, f"{timed(method, repeats=2)[1]:.1f}")


def _large_fit(n_rows, n_columns, n_categories):
    frame = customers(n_rows, n_columns - 10 - bool(n_categories))
    if n_categories:
        frame = with_products(frame, n_categories)
    selected(frame[:5000], 100)  # compiles
    rows, seconds, gib = timed_with_memory(lambda: selected(frame, 1000))
    yardstick = Yardstick(frame)
    ratios = yardstick.columns([rows])[:, 0] / yardstick.columns(yardstick.random(1000)[:5]).mean(axis=1)
    pairs = yardstick.cells([rows], 2, 3) / yardstick.cells(yardstick.random(1000)[:2], 2, 3)
    return f"{seconds:.1f}", f"{gib:.2f}", f"{ratios.mean():.2f}", f"{pairs:.2f}"


def large():
    """1,000 rows of made-up tables."""
    header("Rows", "Columns", "Most categories", "Seconds", "GiB beyond the data", "Columns' drift", "Pairs' drift")
    for n_rows, n_columns, n_categories in ((1_000_000, 20, 0), (1_000_000, 20, 10_000), (100_000, 300, 0)):
        row(f"{n_rows:,}", n_columns, n_categories or 8, *in_new_process(_large_fit, n_rows, n_columns, n_categories))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_chosen(__doc__, tables, unseen, texts, times, large)
