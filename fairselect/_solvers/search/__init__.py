"""Local search: one driver, a plain kind of move for any objective, and compiled kinds for three."""

from fairselect._solvers.search.driver import LocalSearch, allowance

__all__ = ["LocalSearch", "allowance"]
