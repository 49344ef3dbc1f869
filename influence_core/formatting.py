"""Numbers in sentences. Downloads keep every digit; these are for the eye."""

import math
from numbers import Integral

import numpy as np

MISSING = "–"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with a true minus sign: −0.0123, 251, 1.20 × 10⁻⁷."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        text = "∞"
    elif isinstance(value, Integral) or value == 0:
        text = f"{abs(int(value)):,}"
    else:
        mantissa, _, power = f"{abs(value):.{digits - 1}e}".partition("e")
        if -4 <= int(power) < 9:
            text = f"{abs(value):,.{max(digits - 1 - int(power), 0)}f}"
        else:
            text = f"{mantissa} × 10{str(int(power)).translate(_SUPERSCRIPTS)}"
    return f"−{text}" if value < 0 else text


def p_value(value: float | None) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def level_percent(share: float) -> str:
    """'5%', '99.5%'."""
    return f"{round(100 * share, 8):.10g}%"


def p_figure(p: float, confidence: float) -> str:
    """'0.068' or '< 0.001', with more decimals where three would hide its side of the level."""
    alpha = round(1 - confidence, 12)
    if np.isnan(p) or p < 0.001 <= alpha:
        return p_value(p)
    if p < min(alpha, 0.001) / 10:
        return f"< {np.format_float_positional(alpha / 10, 12)}"
    for decimals in range(3, 12):
        shown = round(p, decimals)
        if shown not in (0, alpha) and (shown < alpha) == (p < alpha):
            return f"{p:.{decimals}f}"
    return f"{p:.12g}"


def p_clause(p: float, confidence: float) -> str:
    """'p = 0.068' or 'p < 0.001'."""
    figure = p_figure(p, confidence)
    return f"p {figure}" if figure.startswith("<") else f"p = {figure}"
