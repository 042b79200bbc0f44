"""Keeping a table's encoding fit for a stream, whose first rows may lack most categories or hold a column constant."""

import math
from typing import Any

from fairselect._containers.kinds import take_columns
from fairselect._tables.columns import columns_of, read_column
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.roles import Role


def fitted_anew(blank: TableEncoder, last: TableEncoder | None, table: Any) -> TableEncoder:
    """Identifiers stay out, as a running number is easy to tell only while no row has been dropped."""
    roles = last._roles() if last else {}
    return blank._fit(table, identifiers=[name for name, role in roles.items() if role.kind == "identifier"])


def used_columns(encoder: TableEncoder, table: Any) -> Any:
    """Read once, for both the features and the census. The others, such as identifiers, may be slow to read."""
    used = [name for name, role in encoder._roles().items() if not role.is_left_out]
    cells = columns_of(table)
    return {name: read_column(cells[name]) for name in used} or table


def has_new_values(encoder: TableEncoder, table: Any) -> bool:
    """Whether a column has more categories now, or was left out as empty or constant and no longer is."""
    known = {name: role for name, role in encoder._roles().items() if _n_values(role) < math.inf}
    if not known:
        return False
    now = TableEncoder(text_model="tfidf").fit(take_columns(table, list(known)))._roles()
    return any(_n_values(now[name]) > _n_values(role) for name, role in known.items())


def _n_values(role: Role) -> float:
    """Infinite if the encoding does not rest on having seen the values."""
    if role.kind in ("empty", "constant"):
        return 0
    return role.n_categories if role.kind == "categories" else math.inf
