"""A mixture's state: one state for each term, which move together."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import (
    HasClients,
    HasNeighbours,
    HasSearchState,
    Oracle,
    Relaxation,
    SizedOracle,
    SizedSplit,
    Traits,
)
from fairselect._core.values import Evaluation, ValueRange
from fairselect._solvers.search.moves import Moves
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect.objectives._mixture.moves import Focus, MixtureMoves
from fairselect.objectives._mixture.relaxation import joint_relaxation
from fairselect.objectives._mixture.terms import Term
from fairselect.objectives._scores import PathEvaluation


class MixtureOracle(Oracle):
    def __init__(self, data: Data, terms: list[Term], states: list[Oracle]) -> None:
        super().__init__(data)
        self.terms, self.states = terms, states
        self.focus: Focus | None = None
        """In a search, if some term's state knows only a few rows."""
        self._term_notes: list[str] = []
        traits = [state.traits for state in states]
        costs = [part.query_cost or np.nan for part in traits]
        self.traits = Traits(
            "; ".join(f"{term.name}: {part.plan}" for term, part in zip(terms, traits, strict=True)),
            query_cost=None if np.isnan(costs).any() else sum(costs),
            move_cost=sum(part.move_cost for part in traits),
            monotone=all(part.monotone for part in traits),
            depends_on_size=any(part.depends_on_size for part in traits),
            separable=all(part.separable for part in traits),
            surrogate=any(part.surrogate for part in traits),
            offset=self._total(part.offset for part in traits),
            similarity="; ".join(part.similarity for part in traits if part.similarity) or None,
        )
        self._add_up()

    def clear(self) -> None:
        self.states = [term.oracle.at() for term in self.terms]
        self._add_up()

    def at(self, rows: Iterable[int] = ()) -> "MixtureOracle":
        state, rows = copy.copy(self), list(rows)
        state.states, state.focus = [term.oracle.at(rows) for term in self.terms], None
        state._add_up()
        return state

    def gains(self, candidates: Array) -> Array:
        if self.focus is None:
            return self._total(state.gains(candidates) for state in self.states)
        gains, is_known = np.full(len(candidates), -np.inf), self.focus.is_known[candidates]
        gains[is_known] = self._total(state.gains(candidates[is_known]) for state in self.states)
        return gains

    def losses(self, rows: Array) -> Array:
        return self._total(state.losses(rows) for state in self.states)

    def add(self, row: int) -> None:
        if self.focus:
            self.focus.admit(row, self.states)
        for state in self.states:
            state.add(row)
        self._add_up()

    def remove(self, row: int) -> None:
        if self.focus:
            self.focus.release(row)
        for state in self.states:
            state.remove(row)
        self._add_up()

    def tolerance(self, value: float) -> float:
        """The terms may be far larger than their sum."""
        sizes = (abs(value) / term.scale + abs(term.value_range.floor) + term.unit for term in self.terms)
        return self._total(term.oracle.tolerance(size) for term, size in zip(self.terms, sizes, strict=True))

    def value_range(self) -> ValueRange:
        floors, ceilings, are_exact = zip(*(term.value_range for term in self.terms), strict=True)
        return ValueRange(self._total(floors), self._total(ceilings), all(are_exact))

    def evaluate(self, order: Array) -> Evaluation:
        """Representatives, weights and each group's coverage come from the first term that has them."""
        parts = [term.oracle.evaluate(order) for term in self.terms]
        self._write_notes(parts)
        first = min(parts, key=lambda part: (part.stands_for is None, part.group_coverage is None))
        value, gains = self._total(part.value for part in parts), self._total(part.gains for part in parts)
        path = self._total(part.prefix_values() for part in parts)
        fields: dict[str, Any] = vars(first) | {"value": value, "gains": gains, "path": path}
        return PathEvaluation(**fields)

    def gain_bounds(self, candidates: Array) -> Array | None:
        bounds = [state.gain_bounds(candidates) for state in self.states]
        return None if any(bound is None for bound in bounds) else self._total(bounds)

    def relaxation(self, selected: Array) -> Relaxation | None:
        return joint_relaxation(self.terms, selected)

    def neighbours(self, row: int) -> Array:
        found = [state.neighbours(row) for state in self.states if isinstance(state, HasNeighbours)]
        return np.concatenate([np.empty(0, np.int64), *found])

    def search_state(self, selected: Array, promise: Array, work: float) -> tuple[Oracle, Array | None] | None:
        oracles = [term.oracle for term in self.terms]
        if not any(isinstance(oracle, HasSearchState) for oracle in oracles):
            return self.at(selected), None
        states = [oracle if isinstance(oracle, HasSearchState) else oracle.at(selected) for oracle in oracles]
        focus = Focus(oracles, selected, promise, work)
        if not focus.turn_to(promise, states):
            return None
        state = MixtureOracle(self.data, self.terms, states)
        state.focus = focus
        return state, np.flatnonzero(focus.is_known)

    def moves(self, selection: Selection, seed: int) -> Moves:
        return MixtureMoves(selection, seed, self)

    def summary(self, is_kept: Array) -> tuple[Array, Array]:
        for term in self.terms:
            if isinstance(term.oracle, HasClients):
                return term.oracle.summary(is_kept)
        return np.flatnonzero(is_kept), np.ones(is_kept.sum())

    def split(self) -> SizedSplit:
        (sized,) = (term for term in self.terms if term.oracle.traits.depends_on_size)
        assert isinstance(sized.oracle, SizedOracle)
        others = [term for term in self.terms if term is not sized]
        if not others:
            return sized.oracle.split()
        rest = MixtureOracle(self.data, others, [term.oracle for term in others])
        return SizedSplit(sized.oracle, rest, sized.weight / sum(term.weight for term in others))

    def _total(self, parts: Iterable[Any]) -> Any:
        return sum(term.scale * part for term, part in zip(self.terms, parts, strict=True))

    def _add_up(self) -> None:
        self.value = self._total(state.value for state in self.states)

    def _write_notes(self, parts: list[Evaluation]) -> None:
        """The last evaluation is that of the result."""
        self.notes[:] = [note for note in self.notes if note not in self._term_notes]
        self._term_notes.clear()
        for term, part in zip(self.terms, parts, strict=True):
            note = f"The term {term.name} has weight {term.weight:g} and the value "
            note += f"{part.value + term.oracle.traits.offset:,.8g}."
            if term.oracle.traits.depends_on_size:  # its own notes speak of the whole coverage
                self._term_notes.append(f"{note} That is the coverage that it would report alone.")
                continue
            got = (part.value - term.value_range.floor) / term.unit
            self._term_notes.append(f"{note} It gains {got:.1%} of the {term.unit:,.8g} that it can gain alone.")
            self._term_notes += term.oracle.notes
        self.notes += self._term_notes
