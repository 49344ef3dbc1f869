"""Ghapani's measures for models with measurement error, restrictions or ridge."""

from influence_core.measures.measure import Mark, Panel, Rule

_TOPIC = "Measurement error and ridge"
_BOTH: tuple[Mark, ...] = ("actual", "type1")

PANELS = (
    Panel(
        "cook_random",
        "Cook's distance, random effects (b)",
        "How far the predicted random effects move when the unit is left out. Actual is the "
        "refitted value, and type I is the update formula.",
        r"(\hat b_{[a]} - \hat b)' (Z'Z / \sigma^2 + D^{-1}) (\hat b_{[a]} - \hat b)",
        "Large for a row that pulls its own group. A group that is left out loses its effect, so "
        "its value mostly reflects how extreme it is.",
        Rule.DISTANCE,
        _BOTH,
        topic=_TOPIC,
    ),
    Panel(
        "cook_conditional",
        "Conditional Cook's distance",
        "How far all fitted values, random effects included, move when the unit is left out.",
        r"(\hat y_{[a]} - \hat y)' (\hat y_{[a]} - \hat y) / \sigma^2",
        "The sum of three parts, which say whether the fixed or the random effects cause it.",
        Rule.DISTANCE,
        _BOTH,
        topic=_TOPIC,
    ),
    Panel(
        "conditional_fixed",
        "Conditional distance, fixed part",
        "The part of the conditional distance that comes from the fixed effects.",
        r"d' X'X d / \sigma^2, \quad d = \hat\beta_{[a]} - \hat\beta",
        "Large when the unit moves the line of the whole population.",
        Rule.DISTANCE,
        _BOTH,
        topic=_TOPIC,
    ),
    Panel(
        "conditional_random",
        "Conditional distance, random part",
        "The part of the conditional distance that comes from the random effects.",
        r"e' Z'Z e / \sigma^2, \quad e = \hat b_{[a]} - \hat b",
        "Large when the unit moves the lines of its own groups.",
        Rule.DISTANCE,
        _BOTH,
        topic=_TOPIC,
    ),
    Panel(
        "conditional_cross",
        "Conditional distance, joint part",
        "The part of the conditional distance in which the two moves offset or add to each other.",
        r"2 \, d' X'Z e / \sigma^2",
        "Negative when the random effects take up what the fixed effects give away.",
        versions=_BOTH,
        centre=0.0,
        topic=_TOPIC,
    ),
    Panel(
        "leverage_effects",
        "Leverage on the random effects",
        "How much a row's response moves its own random effects, with the fixed effects held.",
        r"\mathrm{diag}\,(I - \sigma^2 V^{-1})",
        "High for rows in small groups.",
        Rule.THREE_MEANS,
        topic=_TOPIC,
    ),
    Panel(
        "residual_share",
        "Residual, scaled to length 1",
        "Ghapani's standardized residual. The studentized one is our standardized residual.",
        r"t_i = \hat v_i / \sqrt{\hat v' \hat v}, \quad \hat v = y - X\hat\beta - Z\hat b",
        "Its square is the row's share of the residual sum of squares.",
        centre=0.0,
        topic=_TOPIC,
    ),
    Panel(
        "residual_f",
        "Outlier statistic, F",
        "The scaled residual as a test of whether the row is an outlier.",
        r"(n - 1) \, t_i^2 / (1 - t_i^2)",
        "Its line is the 5% point of F(1, n − 1), so one clean row in twenty passes it.",
        topic=_TOPIC,
    ),
)
