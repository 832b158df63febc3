"""Which formulas are allowed. formulaic runs terms as Python, so each is checked beforehand."""

import ast
import re
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

from hetmix._text.errors import InputError

_ELEMENTWISE = ("abs", "exp", "log", "log10", "log2", "sqrt")
_BASES = ("bs", "cr", "poly")
FUNCTIONS = tuple(sorted(("C", "I", "center", "scale", *_ELEMENTWISE, *_BASES)))
_DOTTED = {"np": _ELEMENTWISE, "contr": ("treatment", "sum")}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)

# Beyond these a slip of the keyboard would run for hours.
MAX_DEGREE = 30
MAX_ORDER = 4
MAX_PRODUCTS = 10


@dataclass
class Parsed:
    """This is a formula that is safe to evaluate, with how it uses the covariates."""

    formula: Any
    columns: list[str] = field(default_factory=list)
    numeric: set[str] = field(default_factory=set)  # those in arithmetic
    categorical: set[str] = field(default_factory=set)  # those in C(...)


def parse(text: str) -> Parsed:
    if not isinstance(text, str):
        raise InputError(f"The formula must be text like 'a + b', not {type(text).__name__}.")
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Parsed:
    from formulaic import Formula, SimpleFormula

    try:
        _check_size(text)
        formula = Formula(text)
    except InputError:
        raise
    except Exception as error:
        reason = re.split(r"\n|\. ", str(error))[0].rstrip(".") or type(error).__name__
        raise InputError(
            f"The formula {text!r} cannot be read ({reason}); write it like 'a + b'."
        ) from None
    if not isinstance(formula, SimpleFormula):
        raise InputError(f"The formula {text!r} must be a right-hand side alone, like 'a + b'.")
    parsed = Parsed(formula)
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            parsed.columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            _Term(factor.expr, parsed).check()
    parsed.columns = list(dict.fromkeys(parsed.columns))
    if "Intercept" in parsed.columns:
        raise InputError(
            "The formula names 'Intercept', which is the name of its constant term; rename that "
            "column."
        )
    return parsed


def _check_size(text: str) -> None:
    """Refuse interactions whose expansion alone would take too long."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = [token.token for token in tokenize(text)]
    order = 1
    for token, following in pairwise(tokens):
        if token in ("**", "^"):
            order = order * int(following) if following.isdigit() else MAX_ORDER + 1
    if order > MAX_ORDER or tokens.count("*") > MAX_PRODUCTS:
        raise InputError(
            f"The formula {text!r} has too many interactions; list those you need as a:b, and "
            "write a power as I(a**2)."
        )


class _Term:
    """A Python term may hold only columns, constants, arithmetic, comparisons and FUNCTIONS."""

    def __init__(self, expression: str, parsed: Parsed) -> None:
        self.expression = expression
        self.parsed = parsed
        quoted = re.findall(r"`([^`]*)`", expression)
        self.aliases = {f"_quoted_{i}_": name for i, name in enumerate(quoted)}

    def refusal(self, fix: str = "") -> InputError:
        usual = (
            "use columns, numbers, arithmetic, comparisons and the functions "
            f"{', '.join(FUNCTIONS)}"
        )
        return InputError(f"The formula's term {self.expression!r} is not allowed; {fix or usual}.")

    def check(self) -> None:
        # A quote mark between backticks could make formulaic and this check see different code.
        unclear = any(re.search(r"""['"\\#\r\n]""", name) for name in self.aliases.values())
        if unclear or self.expression.count("`") % 2 or "_quoted_" in self.expression:
            raise self.refusal()
        aliases = iter(self.aliases)
        try:
            code = re.sub(r"`[^`]*`", lambda _: f" {next(aliases)} ", self.expression)
            tree = ast.parse(code.strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError):
            raise self.refusal() from None
        columns = self.visit(tree.body, numeric=False)
        if not columns:
            raise self.refusal("it must use a column")
        self.parsed.columns += columns

    def visit(self, node: ast.AST, numeric: bool) -> list[str]:
        """Check a node and list its columns. `numeric` holds in arithmetic, which takes no text."""
        match node:
            case ast.Name(id=name):
                column = self.aliases.get(name, name)
                if numeric:
                    self.parsed.numeric.add(column)
                return [column]
            case ast.Constant(value=value) if isinstance(value, int | float) or not numeric:
                return []
            case ast.Attribute(value=ast.Name(id=home), attr=name):
                if name not in _DOTTED.get(home, ()):
                    raise self.refusal(
                        f"call only {', '.join(FUNCTIONS)}, and put a name with a dot in backticks"
                    )
                return []
            case ast.Call(func=ast.Name(id=name)) if name in FUNCTIONS:
                return self.call(name, node, numeric)
            case ast.Call(func=ast.Attribute(attr=name)):
                return self.visit(node.func, numeric) + self.call(name, node, numeric)
            case ast.BinOp(op=operator) if isinstance(operator, _ARITHMETIC):
                return self.arithmetic(node)
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr(), right=right):
                return self.visit(left, numeric) + self.visit(right, numeric)
            case ast.UnaryOp(op=operator, operand=operand):
                return self.visit(operand, numeric or isinstance(operator, ast.USub))
            case ast.Compare(left=left, comparators=[right]):
                return self.visit(left, False) + self.visit(right, False)
            case ast.BoolOp() | ast.Compare():
                raise self.refusal("join comparisons with & or |, as in I((a > 1) & (a < 5))")
            case ast.List(elts=items) if not numeric:
                return [column for item in items for column in self.visit(item, False)]
        raise self.refusal()

    def arithmetic(self, node: ast.BinOp) -> list[str]:
        sides = (node.left, node.right)
        if isinstance(node.op, ast.Add) and all(isinstance(side, ast.Compare) for side in sides):
            # numpy adds two flags as "or", and would give a wrong score in silence.
            raise self.refusal(
                "to count conditions, make the first a number, as in I(1 * (a > 0) + (b > 0))"
            )
        columns = self.visit(node.left, True) + self.visit(node.right, True)
        if isinstance(node.op, ast.Pow) and not columns and not all(map(_is_small, sides)):
            raise self.refusal("write that power as a plain number")
        return columns

    def call(self, name: str, node: ast.Call, numeric: bool) -> list[str]:
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        if not node.args and name in FUNCTIONS:
            raise self.refusal(f"give {name} a column as its first argument")
        if name in _ELEMENTWISE and len(arguments) != 1:
            raise self.refusal(f"{name} takes one argument")
        sizes = [
            *node.args[1:],
            *(item.value for item in node.keywords if item.arg in ("df", "degree", None)),
        ]
        if name in _BASES and not all(map(_is_small, sizes)):
            raise self.refusal(
                f"give the degree or df of {name} as a number up to {MAX_DEGREE}, and the rest by "
                "name"
            )
        numeric = numeric or name not in ("C", "I", *_DOTTED["contr"])
        first = [column for argument in arguments[:1] for column in self.visit(argument, numeric)]
        if name == "C":
            self.parsed.categorical.update(first)
        return first + [
            column for argument in arguments[1:] for column in self.visit(argument, False)
        ]


def _is_small(node: ast.AST) -> bool:
    if isinstance(node, ast.UnaryOp):
        node = node.operand
    return (
        isinstance(node, ast.Constant)
        and isinstance(node.value, int | float)
        and node.value <= MAX_DEGREE
    )
