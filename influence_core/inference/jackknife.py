"""The jackknife's test, from the estimates without each unit (MacKinnon, Nielsen and Webb)."""

from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats
from influence_core.inference.result import Moments, Result, inference, joint_inference


@dataclass(frozen=True)
class Jackknife:
    """How the q estimates Lβ of one hypothesis vary between the units of one or more levels."""

    estimates: Floats  # (q,) with all the data
    covariance: Floats  # (q, q)
    count: int  # of units; of several levels, the least
    direction: Floats  # (q,) the combination of the estimates that `std_error` is of
    model_error: float  # the model's standard error of that combination
    joint: bool  # tested by F
    means: int = 0  # as in `Linear`

    @classmethod
    def covariance_of(cls, estimates: Floats, without: Floats) -> Floats:
        """From (U, q) estimates without each unit. They are centred at the full fit's."""
        moves = without - estimates
        return moves.T @ moves * (len(without) - 1) / len(without)

    @property
    def std_error(self) -> float:
        return float(np.sqrt(self.direction @ self.covariance @ self.direction))

    @property
    def inflation(self) -> float:
        """Its standard error over the model's."""
        return self.std_error / self.model_error

    def crossed_with(self, other: "Jackknife") -> "Jackknife":
        """For two crossed factors. The sum counts the rows' own noise twice, so it errs upwards."""
        covariance = self.covariance + other.covariance
        return replace(self, covariance=covariance, count=min(self.count, other.count))

    def result(self, confidence: float) -> Result:
        """By t on U − 1 degrees of freedom; a term by Hotelling's F on q and U − q.

        A t test along a term's own direction would ignore that the data chose that direction.
        """
        q, df = len(self.estimates), np.array(float(self.count - len(self.estimates)))
        if self.joint:
            moments = Moments(self.covariance[None], df, float(df) / (self.count - 1))
            f_ratio = moments.f_ratio(self.estimates[None])[0] if df > 0 else np.array(np.nan)
            columns = joint_inference(f_ratio, q, df)
        else:
            error = np.array(self.std_error)
            columns = inference(self.estimates[0], error, df, confidence, self.means)
        figures = {name: float(value) for name, value in columns.items()}
        return Result(**figures, df_num=float(q), means=self.means)
