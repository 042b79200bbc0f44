"""Parts of the selectors' docstrings that would drift apart as copies."""

from textwrap import indent
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_PARTS = {
    "target": """\
coverage : float, default=None
    Target: this fraction of the best possible value. With no target and no limit, it is 0.8, or 0.95
    for `Distribution`.
threshold : float, default=None
    Target: this value of the objective.""",
    "solver": """\
group_by : column name or list of them, default=None
    Columns of a frame X that hold the groups. They are not used as features.
marginals : bool, default=False
    Give each group column shares of its own, in place of shares for their combinations. A 0/1 matrix of tags
    counts as one column for each tag. Only `FairCoverSelector` can, with ``algorithm="auto"``, and not on Dask.
features : {"numeric", "table"} or TableEncoder, default="numeric"
    With "table", X is a raw frame. Numbers, categories, dates, text and gaps are encoded so that no
    column dominates, identifiers are left out, and the report says what was done with each column.
algorithm : {"auto", "block"}, default="auto"
    "auto" holds the constraint exactly and reaches the whole target. "block" is the paper's
    algorithm, which may stop short of a target and overshoot the size.
refine : float, default=1.0
    How much work the local search of "auto" may do, counted in steps. 0 turns it off.
certify : bool, default=False
    Also compute ``bound_`` and ``gap_``.
random_state : int, generator or None, default=0
    Seeds the local search and the paper's random draws.
n_jobs : int, default=None
    The number of threads. None uses all cores, or ``OMP_NUM_THREADS`` if that is set.
    With a kernel function or an objective of your own, None uses the calling thread alone.
verbose : "auto" or bool, default="auto"
    "auto" shows a progress bar after two seconds, on a terminal or in a notebook.""",
    "guessing": """\
alpha : float, default=0.2
    For "block": each guess of the optimum is ``1 + alpha`` times the last.""",
    "attributes": """\
indices_ : ndarray of int
    Positions of the selected rows, ascending.
ranking_, gains_, coverage_path_ : ndarray
    The same rows, most useful first with the groups interleaved; each one's gain in that order;
    and the coverage of each prefix.
weights_ : ndarray of float
    Aligned with ``indices_``: how many rows each stands for, scaled to a mean of 1 in each group
    (with ``marginals``, for each label of each column).
representative_ : ndarray of int
    For each row of X (or of ``query``), the position of the selected row that stands for it, or -1.
    Only for objectives that represent rows: `FacilityLocation` and `RadiusCover`.
selected_groups_ : list
    Aligned with ``indices_``: each row's group label.
value_, coverage_ : float
    The objective's value, and its fraction.
reached_ : bool
    Whether the target was met. True with a limit.
group_counts_ : dict
    Selected rows by group label or, with ``marginals``, by ``(column, label)``.
bound_, gap_ : float
    With ``certify``: a proven bound on the optimum, and how far the result may be from it.
n_queries_ : int
    Marginal gains evaluated.
n_rows_in_, n_features_in_, feature_names_in_
    The shape of the fitted X, and its column names if it has any.""",
}


def with_shared_docs(cls: Class) -> Class:
    """Replace each line such as ``%(solver)s``, at that line's indentation."""
    lines = []
    for line in (cls.__doc__ or "").split("\n"):
        part = _PARTS.get(line.strip().removeprefix("%(").removesuffix(")s")) if "%(" in line else None
        lines.append(indent(part, line[: line.index("%")]) if part else line)
    cls.__doc__ = "\n".join(lines)
    return cls
