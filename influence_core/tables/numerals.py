"""Numbers as people write them, in either decimal convention."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from influence_core.arrays import Floats, Mask
from influence_core.tables.raw import NATIVE

_CURRENCY = "[$€£¥₹]"
# Loose on purpose: it tells rows of data, dates included, from titles.
NUMBER_LIKE = re.compile(
    rf"\(?[-+−–]?{_CURRENCY}? ?[-+−–]?[.,]?\d([\d.,'’\xa0\u202f:/-]| \d{{3}}(?!\d)|[ T]\d\d?:)*"
    rf"([eEdD][-+]?\d+)?\s?(%|{_CURRENCY}|Z)?\)?"
)
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GAP = r"[ '’\x{a0}\x{2009}\x{202f}]"
_TIDYING = (
    (r"[−–‒﹣－]", "-"),
    (r"^\(([^()+-]*[.,$€£¥₹][^()+-]*)\)$", r"-\1"),  # accountants' brackets
    (rf"^([-+]?){_CURRENCY}{_GAP}?", r"\1"),
    (rf"{_GAP}?({_CURRENCY}|%)$", ""),
    (r"^([-+]) ", r"\1"),
    (r"(\.\d+)[dD]([-+]\d+)$", r"\1e\2"),  # Fortran, as Mplus writes it
)


@dataclass(frozen=True)
class Numerals:
    values: Floats  # NaN where the text is no number
    plain: pa.Array  # each number with a point and no grouping, its digits as typed
    percent: Mask

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.values)


def parse_numbers(texts: pa.Array, decimal: str) -> Numerals:
    native = pc.match_substring_regex(texts, f"^{NATIVE}{_PLAIN[1:]}")
    simple = pc.match_substring_regex(texts, _PLAIN if decimal == "." else r"^[-+]?\d+$")
    plain = pc.if_else(simple, texts, None)
    plain = pc.if_else(native, pc.utf8_ltrim(texts, NATIVE), plain)
    others = pc.is_null(plain)
    if pc.any(others).as_py():
        plain = pc.replace_with_mask(plain, others, _tidied(texts.filter(others), decimal))
    percent = np.asarray(pc.ends_with(texts, "%"))
    values = np.array(pc.cast(pc.utf8_ltrim(plain, "+"), pa.float64()).fill_null(np.nan))
    # Moving the point in the text gives the number that 0.125 would; dividing may not.
    for position in np.flatnonzero(percent & np.isfinite(values)).tolist():
        values[position] = float(f"{values[position] / 100:.15g}")
    return Numerals(values, plain, percent & ~np.isnan(values))


def evidence(texts: pa.Array) -> set[str]:
    """The decimal marks without which some of these texts would be no numbers."""
    marked = texts.filter(pc.match_substring_regex(texts, r"\d[.,]|[.,]\d"))[:2000]
    point, comma = (parse_numbers(marked, decimal).known for decimal in ".,")
    if (point | comma).sum() < len(marked) / 2:  # prose, or dates
        return set()
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def _tidied(texts: pa.Array, decimal: str) -> pa.Array:
    wide = pc.match_substring_regex(texts, r"^[０-９．，＋－]+$")
    if pc.any(wide).as_py():
        texts = pc.if_else(wide, pc.utf8_normalize(texts, "NFKC"), texts)
    for pattern, replacement in _TIDYING:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    other, mark = ("," if decimal == "." else r"\."), re.escape(decimal)
    groups = rf"[1-9]\d{{0,2}}(({other}\d{{3}})+|({_GAP}\d{{3}})+)"
    indian = rf"[1-9]\d?({other}\d\d)+{other}\d{{3}}"
    form = rf"^[-+]?(({groups}|{indian}|\d+)({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"
    valid = pc.match_substring_regex(texts, form)
    plain = pc.replace_substring_regex(texts, f"{other}|{_GAP}", "")
    plain = pc.if_else(valid, pc.replace_substring(plain, decimal, "."), None)
    return pc.if_else(pc.match_substring_regex(texts, r"^[-+]?(Inf|inf|Infinity)$"), texts, plain)
