"""What an encoder took each column for."""

from typing import Literal, NamedTuple

Kind = Literal["numbers", "dates", "categories", "text", "vectors", "identifier", "empty", "constant"]

WHY_LEFT_OUT = {"identifier": "an identifier", "empty": "empty", "constant": "the same in every row"}


class Role(NamedTuple):
    kind: Kind
    n_categories: int = 0
    """Among the fitted rows, not counting the gap."""

    @property
    def is_left_out(self) -> bool:
        return self.kind in WHY_LEFT_OUT
