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


def role_in_format_2(note: str) -> Role:
    """Such a pickle kept only the note, as it was worded then."""
    left_out: dict[str, Kind] = {"an identifier": "identifier", "empty": "empty", "the same in every row": "constant"}
    if note.startswith("left out: "):
        return Role(left_out[note.removeprefix("left out: ")])
    first_word = note.split()[0].replace(",", "")
    if first_word.isdecimal():
        return Role("categories", int(first_word))
    return Role(first_word)  # type: ignore[arg-type]
