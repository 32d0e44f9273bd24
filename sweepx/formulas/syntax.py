"""Parses the text of a formula into a syntax tree. The text is never run as Python."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple, NoReturn, cast

from sweepx.errors import InputError, unknown_name

MAX_LENGTH = 10_000  # characters
MAX_NESTING = 32  # brackets, calls, signs, powers and conditionals inside one another

# The number of arguments of each function; None stands for two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(["exp", "log", "ln", "log10", "sqrt", "abs", "sin", "cos", "tanh"], 1),
    **dict.fromkeys(["floor", "ceil", "no_event"], 1),
    **dict.fromkeys(["min", "max"]),
    "mod": 2,
    "monod": 2,
    "inhibition": 2,
    "if": 3,
}
#: In place of a number of arguments: one or more.
ANY_NUMBER = 0
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
_SUMMARIES = ("mean", "sd", "median", "quantile", "probability", "average", "final")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][^\W²³¹]*(?:\.\w+)*(?:\[[0-9]+\])?)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol>\*\*|<=|>=|==|!=|<>|&&|\|\||\S)""",
    re.VERBOSE,
)
# Other spellings of operators: those of Python and spreadsheets, and those pasted from a document.
_SPELLINGS = {
    "**": "^",
    "<>": "!=",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{DOT OPERATOR}": "*",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
}
# What to tell the user about a symbol that has no place in a formula.
_ADVICE = {
    "=": "Compare with '=='.",
    ",": "Write decimals with a point.",
    ";": "Separate arguments with a comma.",
    "%": "A formula takes no units: write 80 beside a name whose unit is %, and 0.8 beside a fraction."
    " For a remainder, write mod(a, b).",
    **dict.fromkeys(["&", "&&"], "Write 'and'."),
    **dict.fromkeys(["|", "||"], "Write 'or'."),
    **dict.fromkeys("!~", "Write 'not'."),
    **dict.fromkeys("[]{}", "Use round brackets."),
    **dict.fromkeys("²³", "Write a power with '^'."),
    **dict.fromkeys("\"'", "The quote is never closed."),
}


class SyntaxNode(NamedTuple):
    """A node of a formula's tree.

    `kind` is number, name, chain, compare, negate, ^, and, or, not, or the name of a function. A number or a
    name is held in `value`. A chain (`a + b - c`) or a comparison (`a < b < c`) keeps its operators in
    `value` and all its operands in one tuple, so that a long sum does not make a deep tree.
    """

    kind: str
    operands: tuple["SyntaxNode", ...] = ()
    value: float | str | tuple[str, ...] = ()


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse_tree(
    text: str,
    quoted: Callable[[str, str], float] | None = None,
    functions: Mapping[str, int | None] = FUNCTIONS,
) -> SyntaxNode:
    """The tree of `text`, or an InputError. `quoted` is that of `formula.parse`.

    A caller that allows more `functions` must replace their nodes before the tree is evaluated.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Name some of its parts."
        )
    if not text.strip():
        raise InputError("the formula is empty.")
    if text.lstrip().startswith("="):
        raise InputError("a formula does not begin with '=', as it does in a spreadsheet. Leave it out.")
    return _FormulaParser(text, quoted, functions).formula()


def text_of(node: SyntaxNode) -> str:
    """A formula that parses to this tree."""

    def inner(operand: SyntaxNode) -> str:
        text = text_of(operand)
        return f"({text})" if _precedence(operand) <= _precedence(node) else text

    match node.kind:
        case "name":
            return str(node.value)
        case "number":
            return repr(node.value).removesuffix(".0")
        case "chain" | "compare":
            symbols = ("", *(f" {symbol} " for symbol in node.value))  # type: ignore[union-attr]
            links = zip(symbols, node.operands, strict=True)
            # In brackets, the left side of a remainder cannot be taken for a percentage.
            return "".join(
                f"{symbol}({text_of(operand)})" if " % " in symbols else symbol + inner(operand)
                for symbol, operand in links
            )
        case "and" | "or" | "^":
            return f" {node.kind} ".join(map(inner, node.operands))
        case "not" | "negate":
            return ("not " if node.kind == "not" else "-") + inner(node.operands[0])
    return f"{node.kind}({', '.join(map(text_of, node.operands))})"


def _precedence(node: SyntaxNode) -> int:
    """Higher for a node that binds more tightly."""
    kind = node.kind
    if kind == "chain":
        kind = "sum" if cast(tuple[str, ...], node.value)[0] in "+-" else "product"
    elif kind == "number" and repr(node.value).startswith("-"):
        kind = "negate"
    order = ("or", "and", "not", "compare", "sum", "product", "negate", "^")
    return order.index(kind) if kind in order else len(order)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), _SPELLINGS.get(match[0], match[0])
        yield _Token("symbol" if word in KEYWORDS else kind, word, match.start())
    yield _Token("end", "", len(text.rstrip()))


class _FormulaParser:
    """Recursive descent, with one method per level of precedence, loosest first."""

    def __init__(
        self, text: str, quoted: Callable[[str, str], float] | None, functions: Mapping[str, int | None]
    ) -> None:
        self.text = text
        self.functions = functions
        self.quoted = quoted
        self.tokens = list(_tokens(text))
        self.position = 0
        self.depth = 0

    def formula(self) -> SyntaxNode:
        tree = self.conditional()
        if self.next.kind != "end":
            self.unexpected()
        return tree

    def conditional(self) -> SyntaxNode:
        chosen = self.joined("or", lambda: self.joined("and", self.negation))
        start = self.next
        if not self.take("if"):
            return chosen
        with self.nested():
            condition = self.joined("or", lambda: self.joined("and", self.negation))
            if not self.take("else"):
                self.fail("this 'if' has no 'else'", start)
            return SyntaxNode("if", (condition, chosen, self.conditional()))

    def joined(self, word: str, operand: Callable[[], SyntaxNode]) -> SyntaxNode:
        """One or more operands with the keyword `word`, `and` or `or`, between them."""
        operands = [operand()]
        while self.take(word):
            operands.append(operand())
        return SyntaxNode(word, tuple(operands)) if len(operands) > 1 else operands[0]

    def negation(self) -> SyntaxNode:
        if not self.take("not"):
            return self.comparison()
        with self.nested():
            return SyntaxNode("not", (self.negation(),))

    def comparison(self) -> SyntaxNode:
        start = self.next
        operands, operators = [self.compared()], []
        while operator := self.take(*_COMPARISONS):
            operators.append(operator)
            operands.append(self.compared())
        names = [str(operand.value) for operand in operands if operand.kind == "name"]
        for index, operand in enumerate(operands):
            if operand.kind == "text":
                if self.quoted is None or len(names) != 1:
                    self.fail("quoted text can only be compared with one column of a table", start)
                operands[index] = SyntaxNode("number", value=self.quoted(names[0], str(operand.value)))
        return SyntaxNode("compare", tuple(operands), tuple(operators)) if operators else operands[0]

    def compared(self) -> SyntaxNode:
        """One side of a comparison: a sum, or quoted text."""
        if self.next.kind == "text":
            return SyntaxNode("text", value=self.advance().text[1:-1])
        return self.chain(("+", "-"), lambda: self.chain(("*", "/", "%"), self.signed))

    def chain(self, symbols: tuple[str, ...], operand: Callable[[], SyntaxNode]) -> SyntaxNode:
        operands, operators = [operand()], []
        while not self.is_per_cent() and (operator := self.take(*symbols)):
            operators.append(operator)
            operands.append(operand())
        return SyntaxNode("chain", tuple(operands), tuple(operators)) if operators else operands[0]

    def is_per_cent(self) -> bool:
        """Whether the next token is a `%` that reads as a unit, as in `80 % - x`, and not as a remainder."""
        if self.next.text != "%":
            return False
        before, after = self.tokens[self.position - 1], self.tokens[self.position + 1]
        return after.kind != "number" and (
            before.kind == "number" or (after.kind != "name" and after.text != "(")
        )

    def signed(self) -> SyntaxNode:
        sign = self.take("+", "-")
        if not sign:
            return self.power()
        with self.nested():
            operand = self.signed()
        if sign == "+":
            return operand
        if isinstance(operand.value, float):
            return SyntaxNode("number", value=-operand.value)
        return SyntaxNode("negate", (operand,))

    def power(self) -> SyntaxNode:
        base = self.atom()
        if not self.take("^"):
            return base
        with self.nested():
            return SyntaxNode("^", (base, self.signed()))

    def atom(self) -> SyntaxNode:
        token = self.next
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("this number is too large", token)
            return SyntaxNode("number", value=float(self.advance().text))
        if (token.kind == "name" or token.text == "if") and self.tokens[self.position + 1].text == "(":
            return self.call()
        if token.kind == "name":
            return SyntaxNode("name", value=self.advance().text)
        if token.text != "(":
            self.fail("a number, a name or '(' is missing", token, _ADVICE.get(token.text, ""))
        with self.nested():
            self.advance()
            inner = self.conditional()
            self.close(token)
        return inner

    def call(self) -> SyntaxNode:
        token, opening = self.advance(), self.advance()
        name = token.text.lower()
        if name == "log" and token.text != name:
            self.fail(f"'{token.text}' is ambiguous", token, "Write ln or log10.")
        if name not in self.functions and name in _SUMMARIES:
            advice = (
                "That is for the goals and limits of `optimise`. A model's own derived value can have `take`."
            )
            self.fail(f"unknown function '{token.text}'", token, advice)
        if name not in self.functions:
            problem, _, advice = unknown_name("function", token.text[:40], self.functions).partition("'. ")
            self.fail(
                problem + "'",
                token,
                f"{advice.rstrip('?')}{'?' if '?' in advice else '.'} A product needs '*'.",
            )
        with self.nested():
            arguments = [self.conditional()]
            while self.take(","):
                arguments.append(self.conditional())
            self.close(opening)
        wanted = self.functions[name]
        if len(arguments) < 2 if wanted is None else wanted not in (ANY_NUMBER, len(arguments)):
            count = {None: "two or more arguments", 1: "one argument"}.get(wanted, f"{wanted} arguments")
            self.fail(f"{name} takes {count} but has {len(arguments)}", token)
        return SyntaxNode(name, tuple(arguments))

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def advance(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def take(self, *symbols: str) -> str | None:
        """Consumes and returns the next token if it is one of `symbols`, and otherwise returns None."""
        return self.advance().text if self.next.text in symbols else None

    def close(self, opening: _Token) -> None:
        if self.next.kind == "end":
            self.fail("this '(' is never closed", opening)
        if not self.take(")"):
            self.unexpected()

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Counts a level of nesting, so that no formula can overflow Python's stack."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(
                f"nesting passes the limit of {MAX_NESTING} levels", self.next, "Name some of its parts."
            )
        yield
        self.depth -= 1

    def unexpected(self) -> NoReturn:
        token = self.next
        if token.text.lower() in KEYWORDS and token.text not in KEYWORDS:
            self.fail(f"unexpected {token.text!r}", token, f"Write '{token.text.lower()}'.")
        if token.kind in ("name", "number") or token.text == "(":
            self.fail("an operator is missing", token, "A product needs '*', and a formula takes no units.")
        self.fail(f"unexpected {token.text[:20]!r}", token, _ADVICE.get(token.text, ""))

    def fail(self, problem: str, token: _Token, advice: str = "") -> NoReturn:
        first, last = max(0, token.start - 40), token.start + 40
        excerpt = "".join(letter if letter.isprintable() else " " for letter in self.text[first:last])
        shown = ("..." if first else "") + excerpt + ("..." if last < len(self.text) else "")
        raise InputError(
            f"{problem}, at character {token.start + 1} of the formula '{shown}'. {advice}".rstrip()
        )
