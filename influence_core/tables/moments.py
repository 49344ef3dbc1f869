"""Dates and times that a file stores as a count from some origin."""

import zoneinfo

import numpy as np
import pandas as pd

from influence_core.tables.raw import Unusable

DAY = 86_400  # seconds
_FIRST, _LAST = (np.datetime64(day, "s").astype(float) for day in ("0001-01-01", "10000-01-01"))


def since(counts: pd.Series, origin: str, seconds: float) -> pd.Series:
    """`seconds` is the length of the unit in which the file counts."""
    start = np.datetime64(origin, "s").astype(float)
    moments = counts.to_numpy(dtype=float, na_value=np.nan) * seconds + start
    known = np.isfinite(moments)
    moments = np.where(known, moments, 0)
    if ((moments < _FIRST) | (moments >= _LAST)).any():
        raise Unusable("dates outside the years 1 to 9999")
    whole = np.floor(moments)
    micro = whole.astype(np.int64) * 10**6 + np.round((moments - whole) * 1e6).astype(np.int64)
    return pd.Series(micro.astype("datetime64[us]")).where(known)


def wall_clock(moments: pd.Series, zone: str) -> pd.Series | None:
    """What a clock in `zone` shows at these moments of UTC; None for an unknown zone."""
    if zone in ("UTC", "GMT"):
        return moments
    try:
        found = zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return None
    return moments.dt.tz_localize("UTC").dt.tz_convert(found).dt.tz_localize(None)


def clock_text(seconds: float) -> str:
    """Such as 08:30:00. A duration goes on past 24 hours."""
    whole, micro = divmod(round(abs(seconds) * 1e6), 10**6)
    text = f"{'-' * (seconds < 0)}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{text}.{micro:06}" if micro else text
