"""Every error that users can cause. Each message names the cause and the remedy."""


class InfluenceError(Exception):
    """The root of our errors; `str(error)` is fit to show to a researcher."""


class DataError(InfluenceError):
    """A file or a column cannot be read as asked."""


class FormulaError(InfluenceError):
    """A formula is malformed or names something unknown.

    `span` is the offending token's (start, end) in `formula`; the text points at it.
    """

    def __init__(self, reason: str, formula: str = "", span: tuple[int, int] | None = None) -> None:
        super().__init__(reason, formula, span)
        self.reason, self.formula, self.span = reason, formula, span

    def __str__(self) -> str:
        if self.span is None:
            return self.reason
        start, end = self.span
        line = "".join(" " if character.isspace() else character for character in self.formula)
        return f"{self.reason}\n  {line}\n  {' ' * start}{'^' * max(end - start, 1)}"


class ModelError(InfluenceError):
    """The model cannot be fitted to these data, or does not offer what was asked of it."""


class LimitError(InfluenceError):
    """The input is past a configured limit."""
