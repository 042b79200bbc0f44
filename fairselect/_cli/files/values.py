"""How a value is spelled in a format that has no type for it, and which spelled numbers are safe to make numbers."""

import json
import math
import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from fairselect._tables.columns import is_missing
from fairselect._tables.spelling import is_gap

MOST_EXACT_DIGITS = 15  # in a spreadsheet, and in any reader that makes floats of numbers
_MOST_WRITTEN_ZEROS = 80
# Python's splitlines, unlike JSON Lines, ends a line at these.
_LINE_BREAKS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}

_EXPONENT = r"(?P<exponent>[eE][-+]?\d+)?"
_NUMBERS = {
    ".": re.compile(rf"-?(?P<whole>0|[1-9]\d*|[1-9]\d?\d?(,\d{{3}})+|(?=\.))(\.(?P<part>\d+))?{_EXPONENT}", re.ASCII),
    # With three dots and no comma, it is more likely an IP address.
    ",": re.compile(
        rf"-?(?P<whole>0|[1-9]\d*|[1-9]\d?\d?((\.\d{{3}}){{1,2}}|(\.\d{{3}})+(?=,)))(,(?P<part>\d+))?{_EXPONENT}",
        re.ASCII,
    ),
}


def python_value(value: Any) -> Any:
    """NumPy's values and tuples as Python's values and lists. A float32 keeps its shortest digits."""
    if isinstance(value, list | tuple | np.ndarray):
        return [python_value(item) for item in value]
    if isinstance(value, np.floating):
        return float(str(value))
    return value.item() if isinstance(value, np.generic) else value


def text_of(value: Any) -> str:
    if isinstance(value, str):
        return value
    if is_missing(value):
        return ""
    if isinstance(value, list | dict):
        return json_text(value)
    if isinstance(value, Decimal) and abs(value.adjusted()) < _MOST_WRITTEN_ZEROS:
        return f"{value:f}"
    return value.hex() if isinstance(value, bytes) else str(value)


def json_text(value: Any) -> str:
    """Valid JSON on one line. It has no number for NaN, which is a gap, or for infinity, which becomes text."""
    try:
        text = json.dumps(value, ensure_ascii=False, allow_nan=False, default=text_of)
    except ValueError:
        text = json.dumps(_finite(value), ensure_ascii=False, allow_nan=False, default=text_of)
    return text if text.isascii() else text.translate(_LINE_BREAKS)


def _finite(value: Any) -> Any:
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return None if is_missing(value) else value


def as_numbers(texts: Sequence[str], others: Collection[str], decimal: str | None) -> list[Any] | None:
    """The numbers that these cells spell, or None if a word, a sign, a zero or a digit would be lost.

    ``others`` are more cells of the column, so that a code which happens to look like a number stays a code.
    ``decimal`` settles the mark if the cells allow both.
    """
    filled = {text.strip() for text in texts} - {""}
    column = filled | {text for text in map(str.strip, others) if not is_gap(text)}
    if not column:
        return None
    readings = {mark: numbers for mark in _NUMBERS if (numbers := _read_all(column, mark))}
    if len(readings) > 1 and readings["."] != readings[","]:
        numbers = readings.get(decimal or "")
    else:
        numbers = next(iter(readings.values()), None)
    if not numbers:
        return None
    return [numbers.get(text.strip()) for text in texts]


def _read_all(texts: Collection[str], mark: str) -> dict[str, Any] | None:
    numbers: dict[str, Any] = {}
    parts = set()
    for text in texts:
        found = _NUMBERS[mark].fullmatch(text)
        if found is None or (number := _exact_number(found, mark)) is None:
            return None
        numbers[text] = number
        if found["part"] and not found["exponent"]:
            parts.add(found["part"])
    if len(set(numbers.values())) < len(numbers.keys() - {"-0.0", "-0,0"}):  # as 1.10 beside 1.1
        return None
    is_padded = any(len(part) > 1 and part.endswith("0") for part in parts)
    if is_padded and len(set(map(len, parts))) > 1:  # as the versions 3.9 and 3.10
        return None
    if any(isinstance(number, float) for number in numbers.values()):
        return {text: float(number) for text, number in numbers.items()}
    return numbers


def _exact_number(found: re.Match[str], mark: str) -> int | float | None:
    thousands = "," if mark == "." else "."
    text = found[0].replace(thousands, "").replace(mark, ".")
    if not (found["whole"] or found["part"]):
        return None
    if found["exponent"]:
        # Programs write 1e-05 and 1.2E3. What looks like 12E3 is a code.
        is_signed = found["exponent"][1] in "+-"
        if len(found["whole"]) != 1 or not (found["part"] or is_signed):
            return None
    elif not found["part"]:
        return int(text) if len(text.lstrip("-")) <= MOST_EXACT_DIGITS and text != "-0" else None
    number = float(text)
    return number if repr(number) == text or Decimal(repr(number)) == Decimal(text) else None
