"""Calls to mmrm, whose formula holds the covariance of the residuals."""

from influence_core.calls.r.arguments import Arguments
from influence_core.calls.r.reading import Reading
from influence_core.calls.r.regression import method
from influence_core.calls.r.residuals import refuse_unused_visits
from influence_core.calls.r.trees import bar_of, offsets_in, summands, without, word_of
from influence_core.design.values import is_absent
from influence_core.formula.syntax import Call, Chain, Name, Node, unwrap
from influence_core.models.options import BETWEEN_WITHIN, CR2, KR_MMRM, KR_OBSERVED, RESIDUAL

_KINDS = {"us": "us", "ar1": "ar1", "ar1h": "ar1", "cs": "cs", "csh": "cs", "sp_exp": "car1"}
_FORM = "Add one term such as us(visit | subject)."
_OPTIMISER = "n_cores start accept_singular optimizer optimizers optimizer_fun optimizer_args"


def mmrm(reading: Reading) -> str:
    response, terms = reading.model("formula")
    reading.refuse_bars(terms, _FORM)
    found = [term for term in summands(terms) if _is_covariance(term)]
    if (argument := reading.take("covariance")) is not None:
        found.append(_given_covariance(reading, argument))
    if len(found) != 1 or not isinstance(term := found[0], Call):
        raise reading.error(f"mmrm needs exactly one covariance. {_FORM}", terms)
    offsets = offsets_in(terms)
    formula = f"{reading.text(response)} ~ {reading.text(without(terms, [term, *offsets]))}"
    for offset in offsets:
        reading.notes.append(f"mmrm ignores {offset}, so it is left out here too.")
        if is_absent(reading.value(offset)).any():  # its rows still go
            known, chosen = f"!is.na({reading.text(offset)})", reading.options.get("subset")
            reading.options["subset"] = f"({chosen}) & {known}" if chosen else known
    method(reading, reading.flag("reml", True))
    reading.expression("weights", "weights")
    control = reading.take("control")
    if control is not None and not (
        isinstance(control, Call) and control.function == "mmrm_control"
    ):
        raise reading.refusal("control", control, "Write out its mmrm_control().")
    settings = reading.of(control, "n_cores method vcov start ...") if control else reading
    _covariance(reading, term, formula, settings.flag("drop_visit_levels", True))
    _tests(reading, settings)
    if control:
        settings.refuse_rest()
    return formula


def _given_covariance(reading: Reading, node: Node) -> Node:
    """From ~ us(visit | id), perhaps in as.cov_struct(), or cov_struct("us", "visit", "id")."""
    if isinstance(node, Call) and node.function == "as.cov_struct" and len(node.arguments) == 1:
        node = node.arguments[0]
    if isinstance(node, Call) and node.function == "cov_struct":
        arguments = reading.of(node, "type visits subject group")
        kind, *names = (word_of(arguments.need(n, '"…"')) for n in ("type", "visits", "subject"))
        arguments.refuse_rest()
        bar = Chain(node.span, tuple(Name(node.span, name) for name in names), ("|",))
        return Call(node.span, kind, (bar,), ("",))
    if not _is_covariance(term := unwrap(reading.one_sided(node))):
        raise reading.refusal("covariance", node, "Write it as ~ us(visit | subject).")
    return term


def _is_covariance(term: Node) -> bool:
    if not isinstance(term, Call) or term.function in ("I", "ifelse"):
        return False
    return any(map(bar_of, term.arguments))


def _covariance(reading: Reading, term: Call, formula: str, closes_gaps: bool) -> None:
    bar = bar_of(term.arguments[0])
    if term.function not in _KINDS or bar is None:
        raise reading.error(
            f"This {term.function}() is not available here. Use us, ar1, ar1h, cs, csh, or sp_exp "
            "with one time.",
            term,
        )
    visit, subject = bar.operands
    if len(reading.nesting(subject)) > 1:
        reason = "A covariance for each group is not available here. Name the subject alone."
        raise reading.error(reason, subject)
    kind = _KINDS[term.function]
    # Its lags count the levels of the visit, whatever numbers they hold.
    time = reading.as_factor(visit) if kind == "ar1" else reading.text(visit)
    if kind == "ar1" and not closes_gaps:
        time = f"as.integer({time})"
    reading.options["correlation"] = f"{kind}({time} | {reading.text(subject)})"
    if term.function in ("ar1h", "csh"):
        reading.options["dispersion"] = f"~ {reading.as_factor(visit)}"
    if kind == "ar1":
        refuse_unused_visits(reading, visit, formula, time)


def _tests(reading: Reading, settings: Arguments) -> None:
    reading.skipped += settings.drop(f"{_OPTIMISER} optimizer_control")
    methods = ("Satterthwaite", "Kenward-Roger", "Residual", "Between-Within")
    chosen = settings.choice("method", methods)
    if chosen == "Kenward-Roger":
        form = settings.choice("vcov", ("Kenward-Roger", "Kenward-Roger-Linear"))
        reading.options["df"] = KR_MMRM if form == "Kenward-Roger" else KR_OBSERVED
    elif chosen == "Between-Within":
        settings.choice("vcov", ("Asymptotic",))
        reading.options["df"] = BETWEEN_WITHIN
    elif chosen == "Residual":
        if "vcov" not in settings.left:
            reason = 'In mmrm, method = "Residual" has empirical standard errors by default, which'
            remedy = 'Add vcov = "Asymptotic", or use another method.'
            raise reading.error(f"{reason} are not available here. {remedy}", settings.call)
        settings.choice("vcov", ("Asymptotic",))
        reading.options["df"] = RESIDUAL
    elif settings.choice("vcov", ("Asymptotic", "Empirical-Bias-Reduced"), False) != "Asymptotic":
        reading.options["df"] = CR2
