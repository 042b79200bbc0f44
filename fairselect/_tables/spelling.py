"""Numbers, dates and vectors that are written as text, in the ways that people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone
from functools import lru_cache

import numpy as np

from fairselect._utils.arrays import Array

_GAPS = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "missing", "?", "-", "--", ".", "\\n", "<na>"}
_GAPS |= {"\N{EN DASH}", "\N{EM DASH}", "inf", "-inf", "infinity", "-infinity"}
_GAPS |= {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}

_WHOLE_WITH_DECIMALS = re.compile(r"-?\d+\.0")
_LONGEST_CODE = 2

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪¢]|\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|SEK|NOK|DKK|PLN|kr\.?|zł)(?![A-Za-z]))"
)
_ORNAMENTS = re.compile(rf"\s*{_CURRENCY}\s*|^'|(?<=\d)[ '\u2019](?=\d{{3}}(?!\d))")
_MINUS = re.compile(r"\((.*)\)|[-\u2212\u2013]\s?(.*)|(.*)-")
_NUMBER = r"\+?(?:[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d+|(?={point}\d))(?:{point}\d*)?(?:[eE][-+]?\d+)?"
_NUMBERS = {
    ".": re.compile(_NUMBER.format(point=r"\.", group=",")),
    ",": re.compile(_NUMBER.format(point=",", group=r"\.")),
}

_CLOCK = re.compile(
    r"(?:^|[T\s,]+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY_OR_ORDINAL = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b", re.IGNORECASE)
_LETTERS = re.compile(r"[A-Za-z]{3,}")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: str(at) for at, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, len(name))}
_DAY = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_LONGEST_DATE = 48
_EPOCH = datetime(1970, 1, 1)
_ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[-/ ]?(\d{4})", re.IGNORECASE)
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)[-/M](\d\d)|(\d\d?)[-/]((?:19|20)\d\d)")
_SHORT_MONTH = re.compile(r"[A-Za-z]{3,9}\.?(?P<mark>[-/' ]*)(?P<after>\d\d?)|(?P<before>\d\d?)[-/ ]?[A-Za-z]{3,9}")
_MOST_DAYS = 31
FIRST_YEAR = 1940
"""Of the hundred that two digits can name. Tables hold more birthdays than plans: 63 is 1963, and 39 is 2039."""

_WRAPPED_VECTOR = re.compile(r"(?:(?:np\.)?array\(|tensor\()?[\[({]+(?P<entries>[^\[\]{}]*)[\])}]+(?:, \w+=.*\))?")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(|\)")
_SEPARATORS = str.maketrans(",;|", "   ")
ELLIPSIS = "..."


def is_gap(text: str) -> bool:
    return text.lower() in _GAPS


def folded(label: str) -> str:
    """The same for "White", "white" and "White.", and for "1" and "1.0". Case may matter in a short code."""
    label = unicodedata.normalize("NFKC", label)
    if _WHOLE_WITH_DECIMALS.fullmatch(label):
        return label.partition(".")[0]
    return label if len(label) <= _LONGEST_CODE else label.casefold().removesuffix(".")


def parse_numbers(texts: Sequence[str], decimal: str = ".") -> Array:
    """NaN for each text that is no number with this decimal mark."""
    if decimal == "." and "_" not in "".join(texts):
        with suppress(ValueError):  # Most columns are spelled as Python would.
            numbers = np.array([float(text or "nan") for text in texts], np.float64)
            return np.where(np.isinf(numbers), np.nan, numbers)
    return np.array([_number(text, decimal) for text in texts], np.float64)


def _number(text: str, decimal: str) -> float:
    if "_" not in text and (decimal == "." or "." not in text):
        try:
            number = float(text if decimal == "." else text.replace(",", "."))
            return number if abs(number) < np.inf else np.nan
        except ValueError:
            pass
    factor = 1.0
    if not _NUMBERS[decimal].fullmatch(text):
        text = _ORNAMENTS.sub("", unicodedata.normalize("NFKC", text))
        if negative := _MINUS.fullmatch(text):
            text, factor = "".join(negative.groups("")), -1.0
        if text.endswith("%"):
            text, factor = text[:-1].rstrip(), factor / 100
        if not _NUMBERS[decimal].fullmatch(text):
            return np.nan
    number = factor * float(text.replace(",", "") if decimal == "." else text.replace(".", "").replace(",", "."))
    return number if abs(number) < np.inf else np.nan


def parse_dates(texts: Sequence[str], order: str = "dmy", first_year: int = FIRST_YEAR) -> Array:
    """Seconds since 1970, or NaN. ``order``, "dmy" or "mdy", is for dates such as 01/02/2024."""
    return np.array([_moment(text, order, first_year) for text in texts], np.float64)


def _moment(text: str, order: str, first_year: int) -> float:
    if len(text) > _LONGEST_DATE:
        return np.nan
    if _ISO_MOMENT.match(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
    clock = _CLOCK.search(text)
    if clock is None:
        return _midnight(text, order, first_year)
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    seconds = 3600 * hour + 60 * int(clock["minute"]) + float((clock["second"] or "0").replace(",", "."))
    if clock["sign"]:
        offset = 3600 * int(clock["zone_hour"]) + 60 * int(clock["zone_minute"] or 0)
        seconds -= offset if clock["sign"] == "+" else -offset
    return seconds + (_midnight(text[: clock.start()], order, first_year) if clock.start() else 0)


@lru_cache(maxsize=2**16)
def _midnight(text: str, order: str, first_year: int) -> float:
    parts = _year_month_day(_WEEKDAY_OR_ORDINAL.sub("", text).strip(", "), order)
    if parts is None or len(parts[0]) not in (2, 4):
        return np.nan
    year, month, day = map(int, parts)
    if len(parts[0]) == 2:
        year = first_year + (year - first_year) % 100
    try:
        return datetime(year, month, day, tzinfo=timezone.utc).timestamp()
    except (ValueError, OverflowError):
        return np.nan


def _year_month_day(text: str, order: str) -> tuple[str, str, str] | None:
    if name := _LETTERS.search(text):
        month = _MONTH_NUMBERS.get(name[0].lower())
        numbers = re.findall(r"[^-/.,'\s]+", text.replace(name[0], " "))
        if month is None or not all(number.isdecimal() for number in numbers):
            return None
        if len(numbers) == 1:
            return numbers[0].zfill(2), month, "1"
        if len(numbers) != 2:
            return None
        return (numbers[0], month, numbers[1]) if len(numbers[0]) == 4 else (numbers[1], month, numbers[0])
    if whole := _YEAR_AND_MONTH.fullmatch(text):
        return whole[1] or whole[4], whole[2] or whole[3], "1"
    if whole := _QUARTER.fullmatch(text):
        return whole[1] or whole[4], str(3 * int(whole[2] or whole[3]) - 2), "1"
    if not (day := _DAY.fullmatch(re.sub("[年月]", "-", text).removesuffix("日"))):
        return None
    first, _, second, third = day.groups()
    if len(first) == 4:
        return first, second, third
    return (third, second, first) if order == "dmy" else (third, first, second)


def lack_their_year(texts: Sequence[str]) -> bool:
    """Whether these are days such as "3-Sep" and "Sep 30", and not months such as "Sep-63" and "Mar-24"."""
    found = [match for match in map(_SHORT_MONTH.fullmatch, texts) if match]
    numbers = {int(match["after"] or match["before"]) for match in found}
    if not found or min(numbers) == 0 or max(numbers) > _MOST_DAYS:
        return False
    are_written_as_months = any(match["after"] and len(match["after"]) == 2 and match["mark"] != " " for match in found)
    return not are_written_as_months or numbers >= {1, _MOST_DAYS - 1}


def parse_vector(text: str) -> Array | None:
    """As JSON, Python, NumPy, PyTorch or PostgreSQL write one, or bare. None if the text is no list of numbers."""
    if text[:1] + text[-1:] in ("(]", "[)"):  # an interval
        return None
    if wrapped := _WRAPPED_VECTOR.fullmatch(text):
        text = _NUMPY_SCALAR.sub("", wrapped["entries"]) if "(" in wrapped["entries"] else wrapped["entries"]
    entries = text.replace(ELLIPSIS, " ").translate(_SEPARATORS).split()
    # Without brackets or a decimal point, it may as well be a phone number.
    if "_" in text or not (wrapped or (len(entries) > 1 and "." in text)):
        return None
    with suppress(ValueError):
        return np.array(entries, np.float64)
    with suppress(ValueError):
        return np.array(["nan" if is_gap(entry) else entry.strip("'\"") for entry in entries], np.float64)
    return None
