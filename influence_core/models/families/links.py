"""Links for a probability, each with the derivatives of its inverse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from influence_core.arrays import Floats

LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Link:
    """Each function clips η to where neither tail is below about 10⁻²⁴."""

    of: Callable[[Floats], Floats]  # η from μ
    shares: Callable[[Floats], tuple[Floats, Floats, Floats]]  # μ, 1 − μ and μ′
    bends: Callable[[Floats], tuple[Floats, Floats]]  # μ″ / μ′ and μ‴ / μ′


def _logistic(eta: Floats) -> tuple[Floats, Floats, Floats]:
    odds = np.exp(np.minimum(np.maximum(eta, -55), 55))
    rest = 1 / (1 + odds)
    return odds * rest, rest, odds * rest * rest


def _logistic_bends(eta: Floats) -> tuple[Floats, Floats]:
    share = expit(eta)
    return 1 - 2 * share, 1 - 6 * share * (1 - share)


def _normal(eta: Floats) -> tuple[Floats, Floats, Floats]:
    eta = np.clip(eta, -10, 10)
    return ndtr(eta), ndtr(-eta), np.exp(-(eta**2) / 2 - LOG_ROOT_TWO_PI)


def _gumbel(eta: Floats) -> tuple[Floats, Floats, Floats]:
    rate = np.exp(np.clip(eta, -55, 4))
    rest = np.exp(-rate)
    return -np.expm1(-rate), rest, rate * rest


def _gumbel_bends(eta: Floats) -> tuple[Floats, Floats]:
    rate = np.exp(np.minimum(eta, 4))
    return 1 - rate, (1 - rate) ** 2 - rate


LOGIT = Link(logit, _logistic, _logistic_bends)
PROBIT = Link(ndtri, _normal, lambda eta: (-eta, eta**2 - 1))
CLOGLOG = Link(lambda share: np.log(-np.log1p(-share)), _gumbel, _gumbel_bends)
