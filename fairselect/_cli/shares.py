"""``--shares`` as the selectors' ``shares``."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from fairselect._cli.names import find_name
from fairselect._cli.options import as_number

_RULES = ("proportional", "equal", "balanced")
_ENTRY = re.compile(r"(.+?)=\s*([\d.]+%?)(?:-([\d.]+%?))?\s*(?:,|$)")


def parse_shares(entries: Sequence[str] | None, sizes: Mapping[Any, float]) -> Any:
    """``sizes`` counts each group's rows. The groups that are not named divide what is left in proportion."""
    text = ",".join(entries or ["proportional"])
    if "=" not in text:
        return find_name(text, _RULES, "rule for --shares")
    found = list(_ENTRY.finditer(text))
    if "".join(entry[0] for entry in found) != text:
        raise ValueError(f"Cannot read --shares {text}. Write it as Female=60%,Male=40%, or a range as Female=40%-60%.")
    labels = {"/".join(label) if isinstance(label, tuple) else str(label): label for label in sizes}
    shares: dict[Any, Any] = {}
    for entry in found:
        label = labels[find_name(entry[1], list(labels), "group")]
        if label in shares:
            raise ValueError(f"--shares names {entry[1]!r} twice. Keep one.")
        low = entry[2] + "%" * bool(entry[3] and entry[3].endswith("%") and not entry[2].endswith("%"))
        shares[label] = (as_number(low), as_number(entry[3])) if entry[3] else as_number(low)
    others = {label: size for label, size in sizes.items() if label not in shares}
    if any(isinstance(share, tuple) for share in shares.values()):
        return shares | _ranges(shares, others)
    left = 1 - sum(shares.values())
    if others and left < -1e-9:
        raise ValueError("The shares add up to more than 100%. Write them as in Female=60%, or name every group.")
    return shares | {label: max(left, 0) * size / sum(others.values()) for label, size in others.items()}


def _ranges(named: dict[Any, Any], others: dict[Any, float]) -> dict[Any, tuple[float, float]]:
    """Each unnamed group's part of the least and of the most that the named ones may leave."""
    bounds = [share if isinstance(share, tuple) else (share, share) for share in named.values()]
    most, least = (max(0.0, 1 - sum(ends)) for ends in zip(*bounds, strict=True))
    total = sum(others.values())
    return {label: (least * size / total, most * size / total) for label, size in others.items()}


def parse_marginal_shares(entries: Sequence[str] | None, sizes: Mapping[str, Mapping[Any, float]]) -> dict[str, Any]:
    """Each entry is ``column:rule``, or a rule for the columns that have none."""
    by_column: dict[str, list[str]] = {}
    default = []
    for entry in entries or ():
        name, colon, rule = entry.partition(":")
        if colon:
            by_column.setdefault(find_name(name, list(sizes), "--group-by column"), []).append(rule)
        elif "=" in entry and len(sizes) > 1:
            raise ValueError(f"With --marginals, say which column --shares is for, as in {next(iter(sizes))}:{entry}.")
        else:
            default.append(entry)
    return {name: parse_shares(by_column.get(name, default), counts) for name, counts in sizes.items()}


def within_supply(
    shares: Any, masses: Mapping[Any, float], supply: Mapping[Any, int], n_samples: int | None
) -> tuple[Any, list[Any]]:
    """Shares that ask no group for more rows than it has left, and the groups that ran out.

    Those give all that they have, and the others divide the rest by their shares.
    """
    if shares == "balanced":
        return shares, [label for label in masses if supply[label] < (n_samples or 1) / len(masses)]
    if isinstance(shares, str):
        asked = dict(masses) if shares == "proportional" else dict.fromkeys(masses, 1.0)
    else:
        asked = {label: sum(share) / 2 if isinstance(share, tuple) else share for label, share in shares.items()}
    if n_samples is None:
        spent = [label for label in asked if asked[label] and not supply[label]]
        return (asked | dict.fromkeys(spent, 0.0) if spent else shares), spent
    spent = []
    while True:
        open_shares = {label: share for label, share in asked.items() if label not in spent}
        rows_per_share = (n_samples - sum(supply[label] for label in spent)) / (sum(open_shares.values()) or 1)
        short = [label for label, share in open_shares.items() if supply[label] < share * rows_per_share - 1e-9]
        if not short:
            break
        spent += short
    if not spent:
        return shares, spent
    counts = {label: share * rows_per_share for label, share in open_shares.items()}
    return counts | {label: supply[label] for label in spent}, spent
