"""A fitted encoder's state in pickle format 2, which kept notes but no roles, in today's form."""

from typing import Any

_LEFT_OUT = {
    "left out: an identifier": "identifier",
    "left out: empty": "empty",
    "left out: the same in every row": "constant",
}


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    return state | {
        "_stored_roles": {name: _role(note) for name, note in state["notes_"].items()},
        "_encodings": {name: (kind, _fields(fields)) for name, (kind, fields) in state["_encodings"].items()},
        "_sklearn_output_config": {"transform": "default"},  # It gave arrays under any global setting.
    }


def _role(note: str) -> tuple[str, int]:
    """The notes are stored data here, worded as they were then."""
    if note in _LEFT_OUT:
        return _LEFT_OUT[note], 0
    first_word = note.split()[0].replace(",", "")
    return ("categories", int(first_word)) if first_word.isdecimal() else (first_word, 0)


def _fields(fields: dict[str, Any]) -> dict[str, Any]:
    fields = dict(fields)
    if "one_hot" in fields:
        fields["labels"] = fields.pop("one_hot").categories_[0].tolist()
    return fields
