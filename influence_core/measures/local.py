"""Local influence: its measures, its perturbation schemes and its choices."""

from dataclasses import dataclass

from influence_core.measures.measure import Panel, Rule

_TOPIC = "Local influence"

PANELS = (
    Panel(
        "h_max",
        "Most influential direction, h_max",
        "The pattern of small changes that moves the estimates most.",
        r"h_{\max} = e_1, \quad 2\Delta'(-\ddot Q)^{-1}\Delta = \sum_i \lambda_i e_i e_i'",
        "Units far from 0 act together; opposite signs mean opposite changes. The curvature in "
        "this direction is the largest eigenvalue, C_max.",
        centre=0.0,
        topic=_TOPIC,
    ),
    Panel(
        "m0",
        "Local influence, M(0)",
        "The unit's share of the fit's sensitivity to small changes of the chosen kind.",
        r"M(0)_j = \sum_i \tilde\lambda_i e_{ij}^2,"
        r" \quad \tilde\lambda_i = \lambda_i / \sum_k \lambda_k",
        "The shares sum to 1. It is also the conformal curvature in the unit's own direction.",
        Rule.BENCHMARK,
        topic=_TOPIC,
    ),
    Panel(
        "aggregate",
        "Leading directions, M(m₀)",
        "The unit's share of the sensitivity, counting only the strongest directions.",
        r"M(m_0)_j = \sum_{i:\, \tilde\lambda_i \ge m_0 / r} \tilde\lambda_i e_{ij}^2",
        "At m₀ = 1 it keeps the directions of at least average strength, and at 0 it is M(0).",
        Rule.BENCHMARK,
        topic=_TOPIC,
    ),
    Panel(
        "curvature",
        "Normal curvature",
        "How sharply the fit responds to a small change in this unit alone.",
        r"C_j = 2\Delta_j'(-\ddot Q)^{-1}\Delta_j",
        "A change of size a displaces the fit by about C a² / 2, on the scale of a χ² statistic.",
        Rule.BENCHMARK,
        topic=_TOPIC,
    ),
    Panel(
        "m0_error",
        "Monte Carlo error of M(0)",
        "The standard error of M(0) that comes from sampling the random effects.",
        r"\text{jackknife over independent chains}",
        "Differences in M(0) smaller than twice this are noise.",
        topic=_TOPIC,
    ),
)
MAIN_PANELS = ("h_max", "m0")


@dataclass(frozen=True)
class Choice:
    label: str
    help: str


@dataclass(frozen=True)
class SchemeText:
    """`{}` stands for the covariate or random effect in the targeted forms."""

    label: str
    help: str
    formula: str  # TeX
    weight: bool  # ω is a weight, which must stay positive, rather than a shift
    targeted: Choice | None = None


SCHEMES = {
    "error_variance": SchemeText(
        "Error variance",
        "Trusts each row slightly more or less. Finds outlying rows.",
        r"\mathrm{var}(\varepsilon_i) = \sigma^2 / \omega_i",
        weight=True,
    ),
    "random_variance": SchemeText(
        "Random-effect variance",
        "Lets each group's random effects vary slightly more or less. Finds outlying groups.",
        r"\mathrm{var}(b_g) = D / \omega_g",
        weight=True,
        targeted=Choice(
            "Random-effect variance: {}",
            "Changes the variance of one random effect, {}, in each group, and keeps its "
            "correlations. Finds groups that are extreme on it.",
        ),
    ),
    "response": SchemeText(
        "Response",
        "Nudges each response. Finds rows where a small error of measurement would matter most.",
        r"y_i + \omega_i \, s_y",
        weight=False,
    ),
    "case_weight": SchemeText(
        "Case weight",
        "Counts each unit slightly more or less: a first step towards leaving it out.",
        r"\sum_a \omega_a \, \ell_a",
        weight=True,
    ),
    "covariate": SchemeText(
        "Covariate",
        "Nudges one numeric predictor in each row, through every term that uses it.",
        r"x_i + \omega_i \, s_x",
        weight=False,
        targeted=Choice(
            "Covariate: {}",
            "Nudges {} in each row, through every term that uses it. Finds rows where a small "
            "error in it would matter most.",
        ),
    ),
}

PARAMETERS = {
    "all": Choice("All parameters", "Influence on coefficients and variances together."),
    "beta": Choice("Fixed effects (β)", "Influence on the coefficients alone."),
    "theta": Choice("Variances (θ)", "Influence on the parameters beside the fixed effects alone."),
}

DISPLACEMENTS = {
    "q": Choice(
        "Q-displacement",
        "Zhu and Lee's measure, which holds what is known of the random effects fixed.",
    ),
    "likelihood": Choice(
        "Likelihood displacement",
        "Cook's measure, which lets the random effects respond too.",
    ),
}

BENCHMARKS = {
    "two_sd": Choice("mean + 2 SD", "Zhu and Lee's bench-mark, which allows for the spread."),
    "twice_mean": Choice("2 × mean", "Poon and Poon's bench-mark, which usually flags more."),
}
