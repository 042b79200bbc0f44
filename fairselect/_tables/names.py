"""What a column's name says about its whole numbers. It is asked only where the cells leave that open."""

import re
from typing import Any, Literal


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CODES = _words(
    "id uid uuid guid code cd cod codigo zip zipcode postcode postal plz sku isbn ssn phone ean upc gtin "
    "fips geoid statefp countyfp tractce zcta cbsa puma insee naics sic isco mcc icd"
)
_LEADING_CODES = _words("id cod codigo fips")
_THINGS = _words(
    "county state country province region district municipality city tract precinct ward zone store shop branch "
    "station site department customer client user patient respondent participant subject employee student member "
    "passenger account product item"
)
_SERIALS = _words("key index idx no nr number unnamed rowid serial row record ticket invoice")
_MEASURES = _words(
    "rank ranks ranking ranked rang position pos place placing standing finish priority preference percentile "
    "score rating points year yr season quarter month week day date hour minute second seconds time timestamp ts "
    "age t x y z step epoch depth height width length size weight distance temperature temp wavelength frequency "
    "dose speed price cost amount sales income population total count sum mean avg"
)
# These make an amount of the word that follows: lines_of_code, visits_per_store, num_phone.
_COUNTING = _words("n num of per")

_PARTS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")

Hint = Literal["code", "thing", "serial", "measure"]


def hint_of(name: Any) -> Hint | None:
    """A code is one for sure, a thing such as ``home_county`` if its values repeat, and a serial if they do not."""
    words = [word.lower() for word in _PARTS.findall(str(name))]
    if not words:
        return None
    last = words[-1]
    if _COUNTING.intersection(words[-2:-1]) and last != "id":
        return "measure"
    if last in _CODES or last.endswith("code") or (last.endswith("id") and last[:-2] in _THINGS):
        return "code"
    if _MEASURES.intersection(words):
        return "measure"
    if words[0] in _LEADING_CODES or (len(words) == 1 and last in _THINGS):
        return "code"
    if last in _THINGS and "to" not in words:  # as in km_to_station
        return "thing"
    return "serial" if last in _SERIALS else None
