"""The ticks of a printed figure's axis of estimates or p-values."""

import math

import numpy as np

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def ticks(low: float, high: float, logarithmic: bool, room: float) -> dict[float, str]:
    """Round values by their places, which on a log axis are logarithms, as `low` and `high` are.

    There are as many as can be read on an axis that is `room` letters long.
    """
    for most in range(8, 0, -1):
        values = _round_ratios(low, high, most) if logarithmic else _round_steps(low, high, most)
        places, texts = np.log10(values) if logarithmic else values, _texts(values, logarithmic)
        gap = np.diff(places).min(initial=high - low) / (high - low) * room
        if gap >= max(map(len, texts), default=0) + 1.5:
            break
    return dict(zip(places, texts, strict=True))


def _round_steps(low: float, high: float, most: int) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    found = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(f"{value:.12g}") for value in found if low <= value <= high]


def _round_ratios(low: float, high: float, most: int) -> list[float]:
    if high - low < 0.7:
        return _round_steps(10**low, 10**high, most)
    powers = range(max(math.floor(low), -300), min(math.ceil(high), 300) + 1)
    for leads in ((1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
        values = [lead * 10.0**power for power in powers for lead in leads]
        inside = [value for value in values if low <= math.log10(value) <= high]
        if len(inside) <= most:
            return inside
    step = next(s for s in (2, 5, 10, 20, 50, 100, 200, 1000) if s * most >= len(inside))
    return [value for value in inside if round(math.log10(value)) % step == 0]


def _texts(values: list[float], logarithmic: bool) -> list[str]:
    if not all(value == 0 or 0.99e-4 < abs(value) < 1e6 for value in values):
        return [_scientific(value).replace("-", "−") for value in values]
    decimals = [len(f"{value:.10f}".rstrip("0").partition(".")[2]) for value in values]
    if not logarithmic or len(set(np.round(np.diff(values), 12))) == 1:
        decimals = [max(decimals, default=0)] * len(values)
    return [f"{v:z,.{d}f}".replace("-", "−") for v, d in zip(values, decimals, strict=True)]


def _scientific(value: float) -> str:
    lead, power = f"{value:.8e}".split("e")
    if int(power) == 0:
        return f"{value:zg}"
    times = "" if float(lead) == 1 else f"{float(lead):.9g}×"
    return f"{times}10{str(int(power)).translate(_RAISED)}"
