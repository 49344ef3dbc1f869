"""The one place that names, explains and cites every measure."""

from dataclasses import replace

from influence_core.measures import deletion, incomplete, local, measurement
from influence_core.measures.measure import MARK_LABELS, Mark, Panel, Rule

__all__ = [
    "MARK_LABELS",
    "PANELS",
    "REFERENCES",
    "Mark",
    "Panel",
    "Rule",
    "column_label",
    "panel_of",
    "panels_in",
]

PANELS: dict[str, Panel] = {
    panel.key: panel
    for panel in (
        *deletion.PANELS,
        *deletion.PER_PARAMETER,
        *local.PANELS,
        *incomplete.PANELS,
        *measurement.PANELS,
    )
}
_BY_COLUMN = {column: panel for panel in PANELS.values() for column in panel.columns}
_OTHER_LABELS = {
    "unit": "Unit",
    "n": "Rows",
    "status": "Status",
    "flagged": "Stands out on",
    "matters": "Matters",
    "unusual": "Unusual in",
}

REFERENCES = {
    "rosner": "Rosner, B. (1983). Percentage points for a generalized ESD many-outlier procedure. "
    "Technometrics 25, 165–172.",
    "cook_1977": "Cook, R. D. (1977). Detection of influential observations in linear regression. "
    "Technometrics 19, 15–18.",
    "cook_1986": "Cook, R. D. (1986). Assessment of local influence (with discussion). "
    "Journal of the Royal Statistical Society B 48, 133–169.",
    "poon_poon": "Poon, W.-Y. and Poon, Y. S. (1999). Conformal normal curvature and assessment of "
    "local influence. Journal of the Royal Statistical Society B 61, 51–61.",
    "shi_chen": "Shi, L. and Chen, G. (2008). Case deletion diagnostics in multilevel models. "
    "Journal of Multivariate Analysis 99, 1860–1877.",
    "christensen": "Christensen, R., Pearson, L. M. and Johnson, W. (1992). Case-deletion "
    "diagnostics for mixed models. Technometrics 34, 38–45.",
    "zhu_lee": "Zhu, H.-T. and Lee, S.-Y. (2001). Local influence for incomplete-data models. "
    "Journal of the Royal Statistical Society B 63, 111–126.",
    "shih_weisberg": "Shih, W. J. and Weisberg, S. (1986). Assessing influence in multiple linear "
    "regression with incomplete data. Technometrics 28, 231–239.",
    "ghapani": "Ghapani, F. (2026). Diagnostic measures based on restricted ridge estimator in "
    "linear mixed measurement error models. Research manuscript.",
    "satterthwaite": "Satterthwaite, F. E. (1946). An approximate distribution of estimates of "
    "variance components. Biometrics Bulletin 2, 110–114.",
    "kenward_roger": "Kenward, M. G. and Roger, J. H. (1997). Small sample inference for fixed "
    "effects from restricted maximum likelihood. Biometrics 53, 983–997.",
    "containment": "Pinheiro, J. C. and Bates, D. M. (2000). Mixed-Effects Models in S and S-PLUS. "
    "Springer.",
    "knha": "Knapp, G. and Hartung, J. (2003). Improved tests for a random effects meta-regression "
    "with a single covariate. Statistics in Medicine 22, 2693–2710.",
    "cr2": "Pustejovsky, J. E. and Tipton, E. (2018). Small-sample methods for cluster-robust "
    "variance estimation and hypothesis testing in fixed effects models. Journal of Business & "
    "Economic Statistics 36, 672–683.",
    "jackknife": "MacKinnon, J. G., Nielsen, M. Ø. and Webb, M. D. (2023). Fast and reliable "
    "jackknife and bootstrap methods for cluster-robust inference. Journal of Applied Econometrics "
    "38, 671–694.",
    "broderick": "Broderick, T., Giordano, R. and Meager, R. (2020). An automatic finite-sample "
    "robustness metric: when can dropping a little data make a big difference? arXiv:2011.14999.",
}


def panel_of(column: str) -> Panel | None:
    """The panel that draws a column of a table of units, if it is a measure."""
    key, _, parameter = column.partition(":")
    panel = _BY_COLUMN.get(key)
    if panel is None or not parameter:
        return panel
    return replace(panel, key=column, label=f"{panel.label}, {parameter}")


def panels_in(columns: list[str]) -> dict[str, Panel]:
    """The panels that these columns can fill, by key."""
    return {panel.key: panel for column in columns if (panel := panel_of(column))}


def column_label(column: str) -> str:
    panel = panel_of(column)
    if panel is None:
        return _OTHER_LABELS.get(column, column)
    version = MARK_LABELS[panel.columns[column]]
    return f"{panel.label}, {version}" if version else panel.label
