"""From the text of a formula or of R code to syntax trees, with R's operator precedence.

Any R expression is parsed. What cannot be computed is refused when it is evaluated.
"""

import math
from collections.abc import Collection
from dataclasses import replace

from influence_core import limits
from influence_core.errors import FormulaError
from influence_core.formula.syntax import (
    Brackets,
    Call,
    Chain,
    Constant,
    Empty,
    Name,
    Node,
    Prefix,
    Special,
)
from influence_core.formula.tokens import Span, Token, misplaced, tokenize

_LEVELS = (
    *("=", "<- <<- :=", "-> ->>", "~", "| ||", "& &&", "!", "== != < <= > >="),
    *("+ -", "* /", "|>", ":", "^"),
)
_INFIX = {sign: level for level, signs in enumerate(_LEVELS, 1) for sign in signs.split()}
_PREFIX = {"~": _INFIX["~"], "!": _INFIX.pop("!"), "+": _INFIX[":"], "-": _INFIX[":"]}
# R's own words, which a formula may also use for columns of these names.
_WORDS = (".", "_", "...", "NULL", "NA", "NaN", "Inf", "next", "break")
_EXAMPLE = "score ~ age + (1 | school)"


def parse_sides(formula: str, columns: Collection[str] = ()) -> tuple[Node, Node]:
    """The trees on either side of the tilde."""
    parser = _Parser(formula, columns=columns)
    if parser.token.kind == "end":
        raise FormulaError(f"The formula is empty. Write one such as {_EXAMPLE}.", formula)
    if parser.at("~"):
        raise parser.error(f"Name the response before the ~, as in {_EXAMPLE}.")
    if parser.token.text in ("lmer", "glmer", "lm", "glm") and parser.tokens[1].text == "(":
        raise parser.error(f"Give the formula without the call around it, as in {_EXAMPLE}.")
    left = parser.expression()
    if parser.token.kind == "end" or parser.at("="):
        raise parser.error(f"A formula needs a ~ after the response, as in {_EXAMPLE}.")
    if not parser.accept("~"):
        raise parser.unexpected()
    check_depth([left], "formula")
    return left, parser.rest()


def parse_expression(text: str) -> Node:
    return _Parser(text, noun="expression").rest()


def parse_script(code: str, within: Span | None = None) -> list[Node]:
    """Its statements. A pipe becomes the call that it stands for, and packages are dropped."""
    parser = _Parser(code, script=True, within=within)
    statements = parser.statements()
    if parser.token.kind != "end":
        raise parser.unexpected()
    check_depth(statements, "call")
    return statements


def check_depth(layer: list[Node], noun: str) -> None:
    """A tree can be deeper than the descent that built it: a:b * c + d takes one call."""
    depth = 0
    while layer:
        layer, depth = [child for parent in layer for child in parent.children], depth + 1
        _limit(depth, noun)


def _limit(depth: int, noun: str) -> None:
    limits.require("formula_depth", depth, f"The {noun} is nested {depth} deep", "Simplify it")


class _Parser:
    def __init__(
        self,
        code: str,
        script: bool = False,
        within: Span | None = None,
        columns: Collection[str] = (),
        noun: str = "formula",
    ) -> None:
        self.code, self.script, self.columns = code, script, columns
        self.noun = "call" if script else noun
        remedy = "Paste only the call that fits the model" if script else "Shorten it"
        what = f"The {self.noun} has {len(code):,} characters"
        limits.require("formula_length", len(code), what, remedy)
        self.tokens = list(tokenize(code, script, within))
        self.position = self.depth = 0
        self.calls: list[str] = []  # the functions whose brackets are open
        self.deepest = limits.current().formula_depth

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def at(self, *operators: str) -> bool:
        return self.token.kind == "operator" and self.token.text in operators

    def accept(self, *operators: str) -> bool:
        found = self.at(*operators)
        self.position += found
        return found

    def error(self, reason: str, at: Token | Node | None = None) -> FormulaError:
        return FormulaError(reason, self.code, (at or self.token).span)

    def rest(self) -> Node:
        node = self.expression()
        if self.token.kind != "end":
            raise self.unexpected()
        check_depth([node], self.noun)
        return node

    def statements(self) -> list[Node]:
        found = []
        while self.token.kind != "end" and not self.at("}"):
            if not self.accept(";"):
                found.append(self.expression())
                if self.token.kind != "end" and not self.at(";", "}"):
                    raise self.unexpected()
        return found

    def expression(self, weakest: int = 0) -> Node:
        """Everything that binds more tightly than `weakest`."""
        self.depth += 1
        if self.depth > self.deepest:
            _limit(self.depth, self.noun)
        node = self._indexed(self._operand())
        while (strength := self._strength()) > weakest:
            operands, operators = [node], list[str]()
            while self._strength() == strength:
                operator = self._next().text
                operand = self.expression(strength - (operator == "^"))
                if operator == "|>" or (operator == "%>%" and self.script):
                    operands, operators = [self._piped(_chain(operands, operators), operand)], []
                else:
                    operands.append(operand)
                    operators.append(operator)
            node = _chain(operands, operators)
        self.depth -= 1
        return node

    def _next(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def _since(self, first: Token | Node) -> Span:
        return first.span[0], self.tokens[self.position - 1].span[1]

    def _strength(self) -> int:
        sign = self.token.text
        if self.token.kind != "operator" or not self._allows(sign):
            return 0
        return _INFIX.get("|>" if sign[0] == "%" else sign, 0)

    def _allows(self, sign: str) -> bool:
        """Among a formula's terms, these signs are slips."""
        if sign == "=":
            return self.script or "{" in self.calls
        return sign not in ("~", ":=") or self.script or bool(self.calls)

    def _piped(self, given: Node, call: Node) -> Call:
        if isinstance(call, Name):
            call = Call(call.span, call.name, (), ())
        if not isinstance(call, Call):
            raise self.error("A pipe leads into a call. Write one here.", call)
        places = [isinstance(a, Name) and str(a) in (".", "_") for a in call.arguments]
        if sum(places) > 1:
            reason = "The piped value can stand in one argument only. Name it instead."
            raise self.error(reason, call)
        if any(places):
            filled = (given if here else a for here, a in zip(places, call.arguments, strict=True))
            return replace(call, arguments=tuple(filled))
        return replace(call, arguments=(given, *call.arguments), keywords=("", *call.keywords))

    def _operand(self) -> Node:
        if self.token.kind == "end":
            remedy = "Paste all of it." if self.script else "Add a term, or remove the last sign."
            raise self.error(f"The {self.noun} ends too early. {remedy}")
        token = self._next()
        if token.kind == "text":
            return Constant(token.span, token.text)
        if token.kind == "number":
            return self._number(token)
        is_keyword = token.text in ("function", "\\", "if", "for", "while") and self.at("(")
        if is_keyword and token.kind != "backticked":
            return self._construct(token)
        if token.kind != "operator":
            return self._named(token)
        if token.text in _PREFIX and self._allows(token.text):
            operand = self.expression(_PREFIX[token.text])
            return Prefix(self._since(token), token.text, operand)
        if token.text == "(":
            inner = self.expression()
            self._close(token, ")")
            return Brackets(self._since(token), inner)
        if token.text == "{":
            self.calls.append("{")
            statements = self.statements()
            self._close(token, "}")
            blank = ("",) * len(statements)
            return Special(self._since(token), self.calls.pop(), tuple(statements), blank)
        if token.text[0] in "$@[]}" or (token.text == ";" and not self.script):
            raise misplaced(self.code, token.span[0], self.script)
        remedy = "Add it." if self.script else "Add a term."
        raise self.error(f"Something is missing before this {token.text}. {remedy}", token)

    def _number(self, token: Token) -> Constant:
        value = float.fromhex(token.text[:200]) if "x" in token.text else float(token.text)
        if not math.isfinite(value):
            raise self.error("This number is too large. Use a smaller one.", token)
        return Constant(token.span, value)

    def _named(self, first: Token) -> Node:
        """A name or a call, perhaps after a package, as in splines::ns(x)."""
        token, package = first, ""
        if self.at("::", ":::"):
            package, token = (first.text + self.token.text) * (not self.script), self._member()
        if self.at("("):
            arguments, keywords = self._arguments(token.text)
            span = self._since(token if self.script else first)
            return Call(span, token.text, arguments, keywords, package)
        name = Name(self._since(first), token.text)
        if token.kind == "name" and token.text in ("TRUE", "FALSE"):
            return Constant(token.span, token.text == "TRUE", logical=True)
        is_break = token.text == "Inf" and "cut" in self.calls
        is_word = token.text in _WORDS and token.text not in self.columns
        if token.kind == "name" and (is_break or (is_word and (self.script or self.calls))):
            return replace(name, spelling=token.text)
        return replace(name, spelling=f"{package}{name}") if package else name

    def _member(self) -> Token:
        """The name after the $, @ or :: at which the parser stands."""
        sign = self._next()
        if self.token.kind not in ("name", "backticked", "text"):
            raise misplaced(self.code, sign.span[0], self.script)
        return self._next()

    def _indexed(self, node: Node) -> Node:
        """d$x and d[["x"]] are names of columns."""
        while self.at("$", "@", "[", "[[") or (self.at("(") and self._is_called(node)):
            sign = self.token.text
            if sign in ("$", "@"):
                member = self._member()
                inside: tuple[Node, ...] = (Name(member.span, member.text),)
                keywords: tuple[str, ...] = ("",)
                column: object = member.text if sign == "$" else None
            else:
                inside, keywords = self._arguments(sign)
                is_one = sign == "[[" and len(inside) == 1
                column = getattr(inside[0], "value", None) if is_one else None
            whole = Special(self._since(node), sign, (node, *inside), ("", *keywords))
            if isinstance(node, Name) and not node.table and isinstance(column, str):
                node = Name(whole.span, column, str(whole), str(node))
            else:
                node = whole
        return node

    def _is_called(self, node: Node) -> bool:
        """In `log(x) (1 | g)` a plus is missing."""
        return not isinstance(node, Constant) and node.span[1] == self.token.span[0]

    def _arguments(self, function: str) -> tuple[tuple[Node, ...], tuple[str, ...]]:
        """And their keywords. The parser stands at the opening bracket."""
        self.calls.append(function)
        opening, arguments, keywords = self._next(), list[Node](), list[str]()
        closing = ")" if opening.text == "(" else "]"
        more = not self.at(closing)
        while more:
            following = self.tokens[min(self.position + 1, len(self.tokens) - 1)]
            named = self.token.kind != "operator" and following[:2] == ("operator", "=")
            keywords.append(self.token.text if named else "")
            self.position += 2 * named
            empty = self.at(",", closing)
            arguments.append(Empty(self.token.span) if empty else self.expression(_INFIX["="]))
            more = self.accept(",")
        for _ in opening.text:
            self._close(opening, closing)
        self.calls.pop()
        return tuple(arguments), tuple(keywords)

    def _construct(self, keyword: Token) -> Special:
        """A function, a condition or a loop. Its head comes first, and its body last."""
        word = keyword.text.replace("\\", "function")
        if word == "for":
            opening, variable = self._next(), self.expression()
            if self.token[:2] != ("name", "in"):
                raise self.error("A loop is written for (i in values). Correct it.", keyword)
            self.position += 1
            head: tuple[Node, ...] = (variable, self.expression())
            keywords: tuple[str, ...] = ("", "")
            self._close(opening, ")")
        else:
            head, keywords = self._arguments(word)
        if word in ("if", "while") and len(head) != 1:
            raise self.error(f"{word} takes one condition. Correct it.", keyword)
        bodies = [self._body()]
        ahead = next(t for t in self.tokens[self.position :] if t[:2] != ("operator", ";"))
        if word == "if" and ahead[:2] == ("name", "else"):
            self.position = self.tokens.index(ahead) + 1
            bodies.append(self._body())
        blank = ("",) * len(bodies)
        return Special(self._since(keyword), word, (*head, *bodies), (*keywords, *blank))

    def _body(self) -> Node:
        while self.accept(";"):
            pass
        return self.expression(_INFIX["="])

    def _close(self, opening: Token, sign: str) -> None:
        if self.token.kind == "end":
            raise self.error(f"This bracket is never closed. Add a {sign}.", opening)
        if not self.accept(sign):
            raise self.unexpected()

    def unexpected(self) -> FormulaError:
        if self.at(")", "]", "}"):
            return self.error("This bracket closes nothing. Remove it, or open one before it.")
        if self.script and self.at(","):
            return self.error("This comma stands outside the call. Check the brackets before it.")
        if self.script:
            reason = f"A comma or an operator is missing before '{self.token.text}'. Add it."
            return self.error(reason)
        if self.noun == "expression" and self.at("~", ",", "="):
            remedy = "To compare two values write ==." if self.at("=") else "Give one expression."
            return self.error(f"This {self.token.text} cannot stand here. {remedy}")
        if self.at("~"):
            return self.error("A formula has one ~, outside all brackets. Remove this one.")
        if self.at(","):
            return self.error("Terms are joined by +, not by a comma.")
        if self.at("="):
            return self.error("To compare two values write ==, inside I().")
        if self.at(";", "{", ":=", "::", ":::", "\\"):
            return misplaced(self.code, self.token.span[0], self.script)
        if self.token.kind == "operator":
            return self.error(f"An operator is missing before this {self.token.text}. Add a +.")
        return self.error(
            f"An operator is missing before '{self.token.text}'. Join terms with +, and put a "
            "name that has spaces between backticks: `like this`."
        )


def _chain(operands: list[Node], operators: list[str]) -> Node:
    span = (operands[0].span[0], operands[-1].span[1])
    return Chain(span, tuple(operands), tuple(operators)) if operators else operands[0]
