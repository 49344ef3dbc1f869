"""Shih and Weisberg's measures for regression with missing predictors."""

from influence_core.measures.measure import Panel, Rule

_TOPIC = "Missing predictors"

PANELS = (
    Panel(
        "d_external",
        "Distance, external norm",
        "How far the coefficients move when the unit is left out, against their standard errors. "
        "Actual runs EM to convergence, and one-step keeps the filled-in values as they are.",
        r"D_i(A_W) = \frac{d_i' \, \hat X'\hat W\hat X \, d_i}{p\,s^2}, \quad "
        r"d_i = \hat\beta - \hat\beta_{(i)}, \quad s^2 = \hat\sigma^2 n / (n - 1)",
        "Cook's distance for incomplete data; p counts the predictors, without the intercept. "
        "A long segment means that the unit also changes the values filled in for other rows.",
        Rule.DISTANCE,
        ("actual", "onestep"),
        joined=True,
        topic=_TOPIC,
    ),
    Panel(
        "d_internal",
        "Distance, internal norm",
        "How far the coefficients move when the unit is left out, against the moves that all the "
        "units cause.",
        r"D_i(A_I) = d_i' \left( \sum_j d_j d_j' \right)^{-1} d_i",
        "Between 0 and 1. Near 1, no other unit moves the coefficients in that direction, even if "
        "the move is small.",
        Rule.DISTANCE,
        ("actual", "onestep"),
        joined=True,
        topic=_TOPIC,
    ),
    Panel(
        "completeness",
        "Completeness weight",
        "The share of a complete row's precision that a row keeps without its missing predictors.",
        r"w_i = \sigma^2 \, / \, \mathrm{var}(y \mid \text{the observed predictors of row } i)",
        "1 for a complete row, and near 0 when what is missing explains most of the response. "
        "A group's value is the mean over its rows.",
        centre=1.0,
        topic=_TOPIC,
    ),
)
