"""Mixture: its terms as parameters, and what it inherits from them."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle
from fairselect._core.shard import ShardedObjective, Shards
from fairselect._utils.arrays import Matrix
from fairselect.objectives._base import OPTIONAL_INPUTS, BuiltinObjective, Objective
from fairselect.objectives._mixture.oracle import MixtureOracle
from fairselect.objectives._mixture.sharded import ShardedMixture
from fairselect.objectives._mixture.terms import measured_term
from fairselect.objectives._names import as_objective

_EXAMPLE = "as in Mixture([(0.7, FacilityLocation()), (0.3, Scores())])"


class Mixture(BuiltinObjective):
    """A weighted sum of objectives, in which equal weights mean equal say whatever the units.

    Each term is first divided by what it can gain alone under the same request, counted from its own coverage 0.
    With a target, that is its whole range. The report gives these units, and how much each term got.

    Parameters
    ----------
    terms : list of (weight, objective)
        Weights are at least 0. An objective may be given by name. An argument of ``fit``, such as ``existing``, goes to
        the terms that have a use for it.

    Notes
    -----
    For ``set_params``, a term is named after its class in snake case: ``facility_location``,
    ``facility_location__kernel`` and ``facility_location_weight``. Terms of one class get ``_1``, ``_2`` and so on.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> mixture = Mixture([(0.7, "facility_location"), (0.3, "scores")])
    >>> X = [[0], [1], [2], [10], [11], [12]]
    >>> FairCoverSelector(mixture, n_samples=2).fit(X, scores=[9, 1, 8, 1, 1, 2]).indices_
    array([0, 5])
    """

    def __init__(self, terms: Any) -> None:
        self.terms = terms

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        return all(objective.monotone for _, objective in self._active_terms().values())

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """With ``deep``, also each term, its weight and its parameters."""
        parameters = super().get_params(deep=deep)
        if deep:
            with suppress(TypeError, ValueError):  # a fit says what is wrong
                for name, (weight, objective) in self._named_terms().items():
                    parameters |= {name: objective, f"{name}_weight": weight}
                    parameters |= {f"{name}__{key}": value for key, value in objective.get_params().items()}
        return parameters

    def set_params(self, **parameters: Any) -> "Mixture":
        """Set ``terms``, or a term, its weight or its parameters."""
        own = {name: parameters.pop(name) for name in super().get_params(deep=False) if name in parameters}
        super().set_params(**own)
        if not parameters:
            return self
        terms = self._named_terms()
        known = [*terms, *(f"{name}_weight" for name in terms)]
        for key in parameters:
            name, _, inner = key.partition("__")
            if name not in (terms if inner else known):
                raise ValueError(f"Invalid parameter {key!r} for Mixture. Its own are {['terms', *known]}.")
        changed = []
        for name, (weight, objective) in terms.items():
            objective, prefix = _instance(parameters.get(name, objective)), f"{name}__"
            objective.set_params(
                **{key[len(prefix) :]: parameters[key] for key in parameters if key.startswith(prefix)}
            )
            changed.append((parameters.get(f"{name}_weight", weight), objective))
        self.terms = changed
        return self

    def _named_terms(self) -> dict[str, tuple[Any, Objective]]:
        if not isinstance(self.terms, list | tuple) or not self.terms:
            raise ValueError(f"terms must be a list of (weight, objective) pairs, {_EXAMPLE}. Got {self.terms!r}.")
        for term in self.terms:
            if not (isinstance(term, list | tuple) and len(term) == 2 and isinstance(term[0], Real)):
                raise TypeError(f"Each term must be a pair (weight, objective), {_EXAMPLE}. Got {term!r}.")
        terms = [(weight, _instance(objective)) for weight, objective in self.terms]
        kinds = [re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(term).__name__).lower().strip("_") for _, term in terms]
        names = [
            f"{kind}_{kinds[: place + 1].count(kind)}" if kinds.count(kind) > 1 else kind
            for place, kind in enumerate(kinds)
        ]
        return dict(zip(names, terms, strict=True))

    def _active_terms(self) -> dict[str, tuple[Any, Objective]]:
        return {name: term for name, term in self._named_terms().items() if term[0] > 0}

    def _objectives(self) -> list[Objective]:
        return [objective for _, objective in self._active_terms().values()]

    def _check(self) -> None:
        for name, (weight, objective) in self._named_terms().items():
            if isinstance(weight, bool) or not 0 <= weight < np.inf:
                raise ValueError(f"The weight of {name} must be a finite number of at least 0, got {weight!r}.")
            objective._check()
        if not self._active_terms():
            raise ValueError("Every weight in terms is 0. Give at least one term a positive weight.")
        sized = [objective for objective in self._objectives() if objective._depends_on_size()]
        if len(sized) > 1 or any(isinstance(objective, Mixture) for objective in sized):
            raise ValueError("A Mixture can hold Distribution only once, and only as a term of the outermost one.")

    def _check_values(self, X: Matrix) -> None:
        for objective in self._objectives():
            objective._check_values(X)

    def _honoured_inputs(self) -> frozenset[str]:
        """Also those of a term of weight 0, so that a search over the weights may include 0."""
        terms = () if self._overrides_start() else self._named_terms().values()
        return frozenset(name for _, objective in terms for name in objective._honoured_inputs())

    def _needed_inputs(self) -> frozenset[str]:
        return frozenset(name for objective in self._objectives() for name in objective._needed_inputs())

    def _depends_on_size(self) -> bool:
        return not self._overrides_start() and any(objective._depends_on_size() for objective in self._objectives())

    def _sample_size(self, n_picks: float) -> int | None:
        """A pool of the other terms' best rows would lack the rare values."""
        sizes = [objective._sample_size(n_picks) for objective in self._objectives()]
        return max((size for size in sizes if size), default=None)

    def _runs_user_code(self) -> bool:
        return self._overrides_start() or any(objective._runs_user_code() for objective in self._objectives())

    def _why_not_shardable(self) -> str | None:
        return self._why_not(lambda objective: objective._why_not_shardable())

    def _why_not_streamable(self) -> str | None:
        return self._why_not(lambda objective: objective._why_not_streamable())

    def _why_not(self, reason_of: Callable[[Objective], str | None]) -> str | None:
        for objective in self._objectives():
            if reason := reason_of(objective):
                return f"it holds {type(objective).__name__}, and {reason}"
        return super()._why_not_shardable()

    def _oracle(self, data: Data) -> Oracle:
        return self._mixed(data, [term._prepare(self._data_for(term, data)) for term in self._objectives()])

    def _sharded(self, shards: Shards) -> ShardedObjective:
        return ShardedMixture(self, shards)

    def _mixed(self, data: Data, oracles: list[Oracle]) -> Oracle:
        """From an oracle for each active term."""
        pairs = zip(self._active_terms().items(), oracles, strict=True)
        terms = [measured_term(name, float(weight), oracle) for (name, (weight, _)), oracle in pairs]
        return MixtureOracle(data, terms, oracles)

    @staticmethod
    def _data_for(objective: Objective, data: Data) -> Data:
        unused: dict[str, Any] = {name: None for name in OPTIONAL_INPUTS if name not in objective._honoured_inputs()}
        return replace(data, **unused)


def _instance(objective: Any) -> Objective:
    return objective if isinstance(objective, Objective) else as_objective(objective)
