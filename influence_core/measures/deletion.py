"""Leverage, residuals and deletion measures of mixed models."""

from influence_core.measures.measure import Panel, Rule

_RESIDUALS = "Leverage and residuals"

PANELS = (
    Panel(
        "leverage",
        "Leverage",
        "How unusual a unit's predictors are, whatever its response.",
        r"h_i = P_{ii} / V^{ii}, \quad P = V^{-1}X(X'V^{-1}X)^{-1}X'V^{-1}",
        "High leverage is the potential to move the fixed effects. A group's leverage is the sum "
        "over its rows, so large groups have more.",
        Rule.THREE_MEANS,
        topic=_RESIDUALS,
    ),
    Panel(
        "residual",
        "Standardized residual",
        "How far a row lies from what the other rows predict, in standard deviations.",
        r"t_i = r_i / \sqrt{Q_{ii}}, \quad r = V^{-1}(y - X\hat\beta), \quad Q = V^{-1} - P",
        "Close to standard normal under the model. A large residual moves the fixed effects only "
        "when it comes with leverage.",
        Rule.NORMAL,
        centre=0.0,
        topic=_RESIDUALS,
    ),
    Panel(
        "cook_beta",
        "Cook's distance, fixed effects (β)",
        "How far the fixed effects move when the unit is left out. Actual is the refitted value. "
        "The type I approximation holds the variances fixed, and the type II approximation lets "
        "them take one step.",
        r"D_a(\beta) = (\hat\beta_{[a]} - \hat\beta)' \, C^{-1} (\hat\beta_{[a]} - \hat\beta),"
        r" \quad C = \mathrm{cov}(\hat\beta)",
        "Its square root is the move in standard errors: at 1, some combination of coefficients "
        "moves by one standard error. It is not divided by the number of coefficients.",
        Rule.DISTANCE,
        ("actual", "type1", "type2"),
    ),
    Panel(
        "cook_theta",
        "Cook's distance, variances (θ)",
        "How far the variances and covariances, and any thresholds or other parameters beside "
        "the fixed effects, move when the unit is left out.",
        r"D_a(\theta) = (\hat\theta_{[a]} - \hat\theta)' \, I \, (\hat\theta_{[a]} - \hat\theta),"
        r" \quad I_{jk} = \mathrm{tr}(V^{-1}A_jV^{-1}A_k) / 2",
        "A unit that is large here changes standard errors and intraclass correlations, even if "
        "the coefficients stay put.",
        Rule.DISTANCE,
        ("actual", "type1", "type2"),
    ),
    Panel(
        "cook_chosen",
        "Cook's distance, chosen coefficients",
        "Cook's distance for only the coefficients that you name.",
        r"d_S' \, (C_{SS})^{-1} d_S, \quad d = \hat\beta_{[a]} - \hat\beta",
        "Use it when the question rests on a few coefficients and the rest are controls.",
        Rule.DISTANCE,
    ),
    Panel(
        "cook_beta_per_coefficient",
        "Cook's distance ÷ p",
        "The actual distance for the fixed effects, divided by their number.",
        r"D_a(\beta) / p",
        "The scale of ordinary regression, HLMdiag and SAS.",
        Rule.DISTANCE,
    ),
    Panel(
        "mdffits",
        "MDFFITS",
        "The move of the fixed effects, measured by their covariance without the unit.",
        r"d' \, C_{[a]}^{-1} \, d \, / \, p",
        "Larger than Cook's distance ÷ p when the unit inflates the standard errors.",
        Rule.DISTANCE,
    ),
    Panel(
        "covratio",
        "COVRATIO",
        "The generalized variance of the fixed effects without the unit, relative to with it.",
        r"\det C_{[a]} \, / \det C",
        "Above 1 the unit adds precision; below 1 it costs precision.",
        centre=1.0,
    ),
    Panel(
        "covtrace",
        "COVTRACE",
        "The total relative change in the covariance of the fixed effects.",
        r"\left| \mathrm{tr}(C^{-1} C_{[a]}) - p \right|",
        "Near 0 the unit leaves the precision as it is.",
    ),
    Panel(
        "likelihood_distance",
        "Likelihood distance",
        "How much worse the estimates without the unit fit the full data.",
        r"2\,\{\ell(\hat\beta, \hat\theta) - \ell(\hat\beta_{[a]}, \hat\theta_{[a]})\}",
        "One number for all parameters, on the scale of a χ² statistic. Under REML it uses the "
        "restricted likelihood, which depends on the variances alone.",
        Rule.DISTANCE,
    ),
    Panel(
        "press",
        "PRESS",
        "The unit's squared errors of prediction by fixed effects estimated without it.",
        r"\sum_{i \in a} (y_i - x_i'\hat\beta_{[a]})^2",
        "Large for a unit that the rest of the data predicts badly.",
        topic=_RESIDUALS,
    ),
    Panel(
        "residual_press",
        "PRESS residual",
        "A row's error of prediction by fixed effects estimated without it.",
        r"y_i - x_i'\hat\beta_{[i]}",
        "In the units of the response; it includes the effects of the row's groups.",
        centre=0.0,
        topic=_RESIDUALS,
    ),
    Panel(
        "residual_deletion",
        "Deletion residual",
        "The standardized residual with every parameter estimated without the row.",
        r"r_i / \sqrt{Q_{ii}} \;\text{ at }\; \hat\theta_{[i]}",
        "An outlier cannot hide by inflating the residual variance.",
        Rule.NORMAL,
        centre=0.0,
        topic=_RESIDUALS,
    ),
    Panel(
        "residual_marginal",
        "Marginal residual",
        "The response less the fixed part of the model.",
        r"y_i - x_i'\hat\beta",
        "Rows of one group share its random effects, so they tend to lie together.",
        centre=0.0,
        topic=_RESIDUALS,
    ),
    Panel(
        "residual_conditional",
        "Conditional residual",
        "The response less the fixed part and the predicted random effects.",
        r"y_i - x_i'\hat\beta - z_i'\hat b",
        "How far a row lies from its own group's line.",
        centre=0.0,
        topic=_RESIDUALS,
    ),
    Panel(
        "leverage_fixed",
        "Leverage on the fixed part",
        "How much a row's response moves its own marginal fitted value.",
        r"\mathrm{diag}\; H_1, \quad H_1 = X(X'V^{-1}X)^{-1}X'V^{-1}",
        "These sum to the number of coefficients. A group's value is the sum over its rows.",
        Rule.THREE_MEANS,
        topic=_RESIDUALS,
    ),
    Panel(
        "leverage_random",
        "Leverage on the random part",
        "How much a row's response moves its own predicted random effects.",
        r"\mathrm{diag}\; H_2, \quad H_2 = ZDZ'V^{-1}(I - H_1)",
        "High for rows in small groups, or at the ends of a random slope.",
        Rule.THREE_MEANS,
        topic=_RESIDUALS,
    ),
    Panel(
        "leverage_total",
        "Leverage on both parts",
        "How much a row's response moves its own fitted value.",
        r"\mathrm{diag}\,(H_1 + H_2)",
        "The hat value of the mixed model. Near 1, the fit follows the row wherever it lies.",
        Rule.THREE_MEANS,
        topic=_RESIDUALS,
    ),
)

# These have one column for each parameter, named `dfbetas:NAME`.
PER_PARAMETER = (
    Panel(
        "dfbetas",
        "DFBETAS",
        "The change in one coefficient due to the unit, in standard errors without it.",
        r"(\hat\beta_j - \hat\beta_{j[a]}) \, / \, \mathrm{se}(\hat\beta_{j[a]})",
        "Positive when the unit pulls the coefficient up.",
        centre=0.0,
    ),
    Panel(
        "relative_change",
        "Relative change",
        "The change in one variance or covariance without the unit, as a share of its estimate.",
        r"\hat\theta_{j[a]} / \hat\theta_j - 1",
        "At −0.5 the parameter halves without the unit. Undefined where the estimate is 0.",
        centre=0.0,
    ),
)
