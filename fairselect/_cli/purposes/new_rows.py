"""With ``--existing``: which rows are still to be had, and a size and shares that those can meet."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from fairselect._cli.files.table_file import Table
from fairselect._cli.repeats import Repeats
from fairselect._cli.roles import amounts
from fairselect._cli.shares import within_supply
from fairselect._cli.table_job import TableJob
from fairselect._tables.kinds import count_gaps
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing


class NewRows(NamedTuple):
    is_new: Array | None
    """None if every row is."""
    n_samples: int | None
    shares: Any
    notes: list[str]


def new_rows(job: TableJob, existing: Table | None) -> NewRows:
    n_samples, shares = job.n_samples, job.shares()
    if existing is None:
        return NewRows(None, n_samples, shares, [])
    is_new, masses, supply = _survey(job, existing)
    if is_new.all():
        return NewRows(None, n_samples, shares, [])
    n_new = int(is_new.sum())
    notes = [f"{job.n_rows - n_new:,} of the input's rows are in --existing already, and were not chosen again."]
    if n_samples and n_samples > n_new:
        n_samples = n_new
        notes.append(f"Only {n_new:,} other rows are left, so all of them are chosen." if n_new else "No row is left.")
    shares, spent = within_reach(job, n_samples, masses, supply)
    if spent and n_new and job.roles.groups:
        notes.append(f"The groups {listing(spent)} ran out of new rows, so the others got more than their shares.")
    return NewRows(is_new, n_samples, shares, notes)


def within_reach(
    job: TableJob, n_samples: int | None, masses: Counter[Any], supply: Counter[Any]
) -> tuple[Any, list[Any]]:
    """The job's shares, lowered for the groups that have too few rows to give, and those groups."""
    shares = job.shares()
    if not job.options.marginals:
        return within_supply(shares, masses, supply, n_samples)
    masses_by_column, supply_by_column = job.grouping.by_column(masses), job.grouping.by_column(supply)
    rules, spent = {}, []
    for name in masses_by_column:
        rule = shares if isinstance(shares, str) else shares[name]
        rules[name], labels = within_supply(rule, masses_by_column[name], supply_by_column[name], n_samples)
        spent += [f"{name}:{label}" for label in labels]
    return rules, spent


def _survey(job: TableJob, existing: Table) -> tuple[Array, Counter[Any], Counter[Any]]:
    """A mask of the new rows, each group's weight, and its number of new rows."""
    # A column that the user has filled in since, such as a label, says nothing about which row it is.
    names = [name for name in existing if name not in job.roles.ignored and not _is_blank(job, name)]
    repeats = Repeats({name: existing[name] for name in names or existing}, job.quantity_styles)
    masks = []
    masses: Counter[Any] = Counter()
    supply: Counter[Any] = Counter()
    for chunk in job.chunks("Comparing with --existing", job.source.names):
        masks.append(~repeats.find(chunk))
        weight = job.roles.weight
        weights = amounts(chunk, weight, job.styles.by_column.get(weight, ".")) if weight else None
        masses.update(job.grouping.tally(chunk, weights))
        supply.update(job.grouping.tally(chunk, masks[-1]))
    return np.concatenate(masks), masses, supply


def _is_blank(job: TableJob, name: str) -> bool:
    column = job.table[name]
    return count_gaps(column) == len(column.values) if column.labels else bool(np.isnan(column.values).all())
