"""Numbers in sentences. Downloads keep every digit; these are for the eye."""

import math
from numbers import Integral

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
