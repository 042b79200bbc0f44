"""Keeping a table's encoding fit for a stream, whose first rows may lack most categories or hold a column constant."""

from typing import Any

from fairselect._containers.kinds import take_columns
from fairselect._tables.encoder import TableEncoder


def fitted_anew(blank: TableEncoder, last: TableEncoder | None, table: Any) -> TableEncoder:
    """Identifiers stay out, as a running number is easy to tell only while no row has been dropped."""
    roles = last._roles() if last else {}
    return blank._fit(table, identifiers=[name for name, role in roles.items() if role.kind == "identifier"])


def has_new_values(encoder: TableEncoder, table: Any) -> bool:
    """Whether a column has more categories now, or was left out as empty or constant and no longer is."""
    known = {name: role for name, role in encoder._roles().items() if role.kind in ("categories", "empty", "constant")}
    if not known:
        return False
    now = TableEncoder(text_model="tfidf").fit(take_columns(table, list(known)))._roles()
    return any(
        role.kind not in ("empty", "constant") and (role.kind != "categories" or role.n_categories > was.n_categories)
        for was, role in ((known[name], now[name]) for name in known)
    )
