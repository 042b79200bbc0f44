"""HTML in which text is escaped unless it is marked as markup, and the page's style."""

import re
from collections.abc import Iterable
from html import escape

_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """``class_`` stands for ``class``, and ``text_anchor`` for ``text-anchor``."""
    written = "".join(f' {key.strip("_").replace("_", "-")}="{_escaped(value)}"' for key, value in attributes.items())
    if name in ("meta", "img"):
        return Markup(f"<{name}{written}/>")
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def join(children: Iterable[object]) -> Markup:
    return Markup("".join(child if isinstance(child, Markup) else _escaped(child) for child in children))


def _escaped(value: object) -> str:
    return escape(_UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", str(value)))


STYLE = Markup("""
:root { color-scheme: light dark; --ink: #1c2430; --soft: #5b6675; --line: #dde2e8; --paper: #fff; --card: #f6f8fa;
  --data: #b4bdc9; --subset: #1f6fd0; --asked: #cfe8d2; }
@media (prefers-color-scheme: dark) { :root { --ink: #e6eaf0; --soft: #9aa5b4; --line: #333c48; --paper: #14181e;
  --card: #1c222a; --data: #5d6877; --subset: #62a8ff; --asked: #2b4c33; } }
* { box-sizing: border-box; print-color-adjust: exact; }
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper); max-width: 1100px;
  margin: 0 auto; padding: 28px 20px 48px; }
h1 { font-size: 26px; margin: 0 0 4px; overflow-wrap: anywhere; }
h2 { font-size: 19px; margin: 36px 0 4px; }
p { margin: 4px 0 12px; color: var(--soft); max-width: 80ch; overflow-wrap: anywhere; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 3px 18px; margin: 16px 0; }
dt { color: var(--soft); }
dd { margin: 0; overflow-wrap: anywhere; }
.scroll { overflow: auto; max-height: 640px; border: 1px solid var(--line); border-radius: 6px; }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 10px; text-align: left; border-bottom: 1px solid var(--line); white-space: nowrap; }
th { position: sticky; top: 0; z-index: 1; background: var(--card); }
.number { text-align: right; }
.long { white-space: pre-wrap; min-width: 34ch; overflow-wrap: anywhere; }
.track { position: relative; height: 20px; min-width: 220px; }
.track i { position: absolute; }
.track .asked { top: 0; height: 20px; min-width: 2px; }
.track .data { top: 3px; height: 6px; }
.track .subset { top: 11px; height: 6px; }
.data { background: var(--data); fill: var(--data); }
.subset { background: var(--subset); fill: var(--subset); }
.asked { background: var(--asked); }
.key { display: inline-block; width: 11px; height: 11px; margin: 0 5px 0 14px; border-radius: 2px; }
.key:first-child { margin-left: 0; }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 14px; }
.photos { display: grid; grid-template-columns: repeat(auto-fill, minmax(160px, 1fr)); gap: 12px; }
figure { margin: 0; padding: 12px; background: var(--card); border-radius: 6px; break-inside: avoid; min-width: 0; }
figcaption { font-size: 14px; overflow-wrap: anywhere; margin-bottom: 6px; }
small { display: block; color: var(--soft); font-size: 12.5px; }
.photos figure { padding: 6px; }
.photos figcaption { font-size: 12.5px; margin: 4px 0 0; }
img { display: block; width: 100%; aspect-ratio: 4 / 3; object-fit: contain; }
.bars { display: grid; grid-template-columns: minmax(0, 2fr) 2fr max-content max-content; gap: 0 8px; font-size: 13px;
  align-items: center; font-variant-numeric: tabular-nums; }
.bars span { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.bars .track { min-width: 0; }
.bars b { color: var(--subset); font-weight: 500; }
svg { display: block; width: 100%; max-width: 680px; }
svg text { fill: var(--soft); font-size: 12px; }
svg line { stroke: var(--line); }
svg polyline { fill: none; stroke: var(--subset); stroke-width: 2; }
@media print { .scroll { max-height: none; overflow: visible; } }
""")
