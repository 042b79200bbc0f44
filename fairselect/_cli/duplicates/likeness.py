"""The parts of a row that may differ a little between copies: a text, a vector, or its numbers with fractions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from fairselect._cli.duplicates.digests import digest_labels, digest_numbers
from fairselect._cli.files.table_file import Table
from fairselect._tables.encodings import Numbers, Vectors
from fairselect._tables.text.sameness import TextJudge, forms_of
from fairselect._utils.arrays import Array, fixed_sample

_VECTOR_RADIUS = 0.05
"""A part of the usual distance between two of the column's vectors."""
_NARROWEST_EMBEDDING = 16
"""In fewer dimensions, unrelated vectors come that close by chance."""
_LEAST_COSINE_RADIUS = 1e-10
_NOISE, _LARGEST_NUMBER_RADIUS = 0.01, 0.1
"""In standard deviations: for each column, and for all together."""
_CHANCE_PAIRS = 0.01
_SAMPLE_ROWS, _NEAR_RANK, _FAR_RANK = 2000, 8, 32
_DECIMALS_OF_A_PRICE, _MOST_WRITTEN_DECIMALS = 2, 6
_FEWEST_MEASUREMENTS = 3
"""Rows that nearly agree in so many precise numbers are copies. Two such numbers may be a place on a map."""
_ROUNDING = 1e-4
"""A difference of 1 in the last decimal is a rounding error if it is less than this part of the number."""


class Reading(NamedTuple):
    """An entry for each row."""

    vectors: Array
    keys: Array
    """Equal for rows that may be copies."""
    contents: Array
    """Equal only for rows that are."""
    is_blank: Array
    texts: Sequence[str] | None = None


class Candidates(NamedTuple):
    """Pairs whose vectors are within the radius."""

    keepers: Array
    others: Array
    distances: Array
    vectors: Callable[[Array], Array]
    text: Callable[[int], str]


class Likeness(ABC):
    names: list[str]
    radius: float

    @abstractmethod
    def read(self, table: Table) -> Reading: ...

    @abstractmethod
    def description(self) -> str: ...

    @property
    def reach(self) -> float:
        """The radius as a euclidean distance between the vectors."""
        return float(np.sqrt(2 * max(self.radius, _LEAST_COSINE_RADIUS)))

    def distances(self, ones: Array, others: Array) -> Array:
        return np.square(ones - others, dtype=float).sum(axis=1) / 2

    def confirmed(self, pairs: Candidates) -> Array:
        """The distances, with infinity for a pair whose cells say different things."""
        return pairs.distances


class TextLikeness(Likeness):
    def __init__(self, name: str, judge: TextJudge) -> None:
        self.names, self._judge, self.radius = [name], judge, judge.radius

    def read(self, table: Table) -> Reading:
        column = table[self.names[0]].labelled()
        texts, facts, wordings = zip(*map(forms_of, column.labels), strict=True)
        rows = column.values
        return Reading(
            self._judge.vectors(texts)[rows],
            digest_labels(facts)[rows],
            digest_labels(wordings)[rows],
            np.array([not text for text in texts])[rows],
            [texts[code] for code in rows.tolist()],
        )

    def description(self) -> str:
        return f"text within {self.radius:.2g} in cosine distance by {self._judge.model_name}, confirmed on its words"

    def confirmed(self, pairs: Candidates) -> Array:
        rows = zip(pairs.keepers.tolist(), pairs.others.tolist(), strict=True)
        passages = self._judge.distances([(pairs.text(keeper), pairs.text(other)) for keeper, other in rows])
        return np.maximum(passages, pairs.distances)


class VectorLikeness(Likeness):
    def __init__(self, name: str, encoding: Vectors, sample: Table, n_pairs: float, radius: float | None) -> None:
        self.names, self._encoding = [name], encoding
        if radius is None:
            reading = self.read(sample)
            radius = _vector_radius(reading.vectors[~reading.is_blank, :-1], n_pairs)
        self.radius = max(radius, 0.0)

    def read(self, table: Table) -> Reading:
        values = np.nan_to_num(self._encoding.parse(table[self.names[0]]).values)
        is_blank = np.count_nonzero(values, axis=1) == 0
        vectors = np.column_stack([normalize(values), is_blank]).astype(np.float32)
        contents = digest_labels([vector.tobytes() for vector in vectors + np.float32(0)])
        return Reading(vectors, is_blank.astype(np.uint64), contents, is_blank)

    def description(self) -> str:
        return f"vectors within {self.radius:.2g} in cosine distance"


class NumberLikeness(Likeness):
    def __init__(self, encodings: dict[str, Numbers], sample: Table, n_pairs: float, radius: float | None) -> None:
        """``n_pairs`` counts the pairs of rows that are equal in all else."""
        self.names, self._encodings = list(encodings), list(encodings.values())
        self._centres = np.array([encoding.centre for encoding in self._encodings])
        self._scales = np.array([encoding.scale for encoding in self._encodings])
        self._last_places = np.full(len(encodings), np.nan)
        if radius is None:
            largest = min(_NOISE * np.sqrt(len(encodings)), _LARGEST_NUMBER_RADIUS)
            radius = min(_beyond_chance(self.read(sample).vectors, n_pairs), largest)
            most_decimals = _MOST_WRITTEN_DECIMALS
            if len(encodings) >= _FEWEST_MEASUREMENTS:
                most_decimals = _DECIMALS_OF_A_PRICE
            self._last_places = np.array([_last_place(values, most_decimals) for values in self._values(sample).T])
        self.radius = float(radius)

    @property
    def reach(self) -> float:
        return max(self.radius, _LEAST_COSINE_RADIUS)

    def read(self, table: Table) -> Reading:
        values = self._values(table)
        with np.errstate(over="ignore"):
            scores = (values - self._centres) / self._scales
        is_wild = ~(np.abs(scores) < 1 / _LEAST_COSINE_RADIUS)  # as a gap is: such a cell must be equal
        keys = digest_numbers(np.where(is_wild, values, 0))
        return Reading(np.where(is_wild, 0, scores), keys, digest_numbers(values), np.zeros(len(keys), bool))

    def description(self) -> str:
        return f"numbers within {self.radius:.2g} standard deviations"

    def distances(self, ones: Array, others: Array) -> Array:
        return np.linalg.norm(ones - others, axis=1)

    def confirmed(self, pairs: Candidates) -> Array:
        """Numbers that were written with few decimals, such as prices, may differ only by rounding."""
        ones, others = (pairs.vectors(rows) * self._scales + self._centres for rows in (pairs.keepers, pairs.others))
        allowed = np.minimum(1.5 * self._last_places, np.maximum(_ROUNDING * np.abs(ones), self._last_places / 2))
        return np.where((np.abs(ones - others) > allowed).any(axis=1), np.inf, pairs.distances)

    def _values(self, table: Table) -> Array:
        pairs = zip(self.names, self._encodings, strict=True)
        return np.column_stack([encoding.parse(table[name]).values for name, encoding in pairs])


def _last_place(values: Array, most_decimals: int) -> float:
    """0.01 for numbers with two decimals, and NaN for those with more than the most."""
    values = values[~np.isnan(values)]
    for n_decimals in range(most_decimals + 1):
        if np.allclose(values, values.round(n_decimals), rtol=1e-12, atol=0):
            return 10.0**-n_decimals
    return np.nan


def _vector_radius(vectors: Array, n_pairs: float) -> float:
    sample = vectors[fixed_sample(len(vectors), _SAMPLE_ROWS)].astype(float)
    if len(sample) < 2:
        return 0.0
    usual = np.quantile(1 - (sample @ sample.T)[np.triu_indices(len(sample), 1)], 0.75)
    radius = _VECTOR_RADIUS * min(float(usual), 1.0)
    if sample.shape[1] < _NARROWEST_EMBEDDING:
        return min(radius, _beyond_chance(sample, n_pairs) ** 2 / 2)
    return radius


def _beyond_chance(points: Any, n_pairs: float) -> float:
    """A distance within which hardly any of so many pairs of unrelated points would lie.

    The distances to a near and a far neighbour tell in how many dimensions the points spread.
    """
    points = np.unique(points[fixed_sample(len(points), _SAMPLE_ROWS)], axis=0)
    far_rank = min(_FAR_RANK, len(points) - 1)
    near_rank = min(_NEAR_RANK, (far_rank + 1) // 2)
    if near_rank >= far_rank:
        return 0.0
    distances = NearestNeighbors(n_neighbors=far_rank).fit(points).kneighbors()[0]
    near, far = np.median(distances[:, [near_rank - 1, far_rank - 1]], axis=0)
    if not near:
        return 0.0
    exponent = max(np.log(far / near) / np.log(far_rank / near_rank), 1 / points.shape[1])
    return float(near * (_CHANCE_PAIRS * len(points) / (near_rank * n_pairs)) ** exponent)
