"""Seeded data with nested and crossed factors, and a short way to fit them."""

import numpy as np
import pandas as pd

import influence_core as ic


def multilevel(seed, groups=12, size=6, *, sizes=None, spread=1.0, slope=0.5):
    """`g` is nested in `top` and holds `sub`, whose ids repeat; `c` and `d` cross them all."""
    rng = np.random.default_rng(seed)
    if sizes is None:
        sizes = rng.integers(max(1, size // 2), size + size // 2 + 1, groups)
    g = np.repeat(np.arange(len(sizes)), sizes)
    n = len(g)
    data = pd.DataFrame({"g": g, "top": g // 3, "sub": rng.integers(0, 2, n)})
    data["c"], data["d"] = rng.integers(0, 7, n), rng.integers(0, 5, n)
    data[["x", "u", "v"]] = rng.normal(size=(n, 3))
    data["w"] = rng.uniform(0.5, 3, n)

    def effect(codes):
        return rng.normal(size=codes.max() + 1)[codes]

    intercepts = effect(g) + effect(g // 3) + effect(2 * g + data["sub"].to_numpy())
    intercepts += effect(data.c.to_numpy()) + effect(data.d.to_numpy())
    slopes = data.x * (effect(g) + effect(g // 3) + effect(data.c.to_numpy()))
    slopes += data.u * effect(g) + data.v * effect(g)
    data["y"] = 1 + data.x + spread * intercepts + slope * slopes + rng.normal(size=n) / 2
    return data


def model_of(formula, data, **options):
    return ic.fit(formula, data, **options).model
