"""Evaluating the parts of a formula, such as log(partners + 1), without running any code.

The syntax tree is walked here, and only column names, constants, arithmetic, comparisons and the
functions below mean anything. So a formula from a file is as safe as any other.
"""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from hivcore.inputs.errors import DataError

FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in (
        *("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor", "ceil", "sign"),
        *("minimum", "maximum", "clip", "where", "sin", "cos", "square", "power"),
    )
} | {"I": lambda value: value}
#: Transforms that learn from the data, and must do the same to new data.
STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr")
LARGEST_BASIS = 100

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Expression:
    """One factor of a formula.

    Attributes
    ----------
    names : list of str
        The columns that it uses.
    categorical : bool
        Whether it is wrapped in C(), which may give a `reference` level and all the `levels`.
    column : str or None
        The column, if the factor is nothing more than one.
    """

    def __init__(self, text: str, is_name: bool = False) -> None:
        self.text = text
        self.categorical, self.reference, self.levels = False, None, None
        self.tree: ast.expr = ast.Name(text)
        self.names = [text]
        if not is_name:
            self.names = []
            quoted = re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", text)
            try:
                self.tree = self._check(self._unwrap(ast.parse(quoted.strip(), mode="eval").body))
            except (SyntaxError, ValueError, RecursionError) as error:
                raise self._refusal() from error
        self.column = self.tree.id if isinstance(self.tree, ast.Name) else None

    def _refusal(self) -> DataError:
        return DataError(
            f"A formula cannot hold {self.text!r}",
            remedy="It may use column names, arithmetic, comparisons, C(column, Treatment(level)) "
            f"and {', '.join([*FUNCTIONS, *STATEFUL])}. Compute anything else as a column.",
        )

    def _unwrap(self, node: ast.expr) -> ast.expr:
        if not (isinstance(node, ast.Call) and _called(node) == "C" and node.args):
            return node
        self.categorical = True
        for keyword, value in [(None, a) for a in node.args[1:]] + [
            (k.arg, k.value) for k in node.keywords
        ]:
            if keyword == "levels":
                self.levels = ast.literal_eval(value)
            elif isinstance(value, ast.Call) and _called(value) in ("Treatment", "contr.treatment"):
                (level,) = [*value.args, *(k.value for k in value.keywords)]
                self.reference = ast.literal_eval(level)
            else:
                raise ValueError(keyword)
        return node.args[0]

    def _check(self, node: ast.expr) -> ast.expr:
        """The tree with Q("name") as a plain name; a ValueError if it holds anything else."""
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return self._check(ast.Name(name))
            case ast.Name():
                self.names.append(node.id)
            case ast.Constant(value=int() | float() | str()):
                pass
            case ast.BinOp() if type(node.op) in _OPERATORS:
                node.left, node.right = self._check(node.left), self._check(node.right)
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                node.operand = self._check(node.operand)
            case ast.Compare(ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                node.left, node.comparators = self._check(node.left), [self._check(right)]
            case ast.Call(keywords=[]) if _called(node) in FUNCTIONS:
                # A further argument would be NumPy's `out`, and overwrite the user's column.
                function = FUNCTIONS[_called(node)]
                if len(node.args) != getattr(function, "nin", 1 if _called(node) == "I" else 3):
                    raise ValueError(node)
                node.args = [self._check(argument) for argument in node.args]
            case ast.Call(args=[first, *options]) if _called(node) in STATEFUL:
                for option in [*options, *(keyword.value for keyword in node.keywords)]:
                    ast.literal_eval(option)
                node.args[0] = self._check(first)
            case _:
                raise ValueError(node)
        return node

    def evaluate(self, columns: dict[str, np.ndarray], states: dict[str, Any]) -> Any:
        """An array, or a dict of arrays for a basis. Transforms fill or reuse `states`."""
        try:
            with np.errstate(all="ignore"):
                return _evaluate(self.tree, columns, states)
        except (TypeError, ValueError, ArithmeticError, LookupError) as error:
            raise DataError(f"{self.text!r} cannot be computed: {error}") from error


def _called(node: ast.Call) -> str:
    return ast.unparse(node.func).removeprefix("np.").removeprefix("numpy.")


def _evaluate(node: ast.expr, columns: dict[str, np.ndarray], states: dict[str, Any]) -> Any:
    def value(child: ast.expr) -> Any:
        return _evaluate(child, columns, states)

    def number(child: ast.expr) -> np.ndarray:
        return np.asarray(value(child), dtype=np.float64)

    match node:
        case ast.Name():
            return columns[node.id]
        case ast.Constant():
            return node.value
        case ast.BinOp():
            return _OPERATORS[type(node.op)](number(node.left), number(node.right))
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](number(node.operand))
        case ast.Compare():
            left, right = value(node.left), value(node.comparators[0])
            return _OPERATORS[type(node.ops[0])](left, right)
        case ast.Call() if _called(node) in FUNCTIONS:
            return FUNCTIONS[_called(node)](*map(value, node.args))
    assert isinstance(node, ast.Call)
    return _transform(node, number(node.args[0]), states.setdefault(ast.unparse(node), {}))


def _transform(node: ast.Call, values: np.ndarray, state: dict[str, Any]) -> Any:
    from formulaic.transforms import TRANSFORMS

    name = _called(node)
    options = [ast.literal_eval(option) for option in node.args[1:]]
    keywords = {str(k.arg): ast.literal_eval(k.value) for k in node.keywords}
    sizes = [*options[:1], keywords.get("df", 0), keywords.get("degree", 0)]
    if any(size > LARGEST_BASIS for size in sizes):
        raise ValueError(f"a basis has at most {LARGEST_BASIS} columns")
    if name == "cr":
        keywords.setdefault("constraints", "center")  # the baseline holds the intercept
    transform: Any = TRANSFORMS[name]
    result = transform(values, *options, **keywords, _state=state)
    if isinstance(result, dict):
        return {key: np.asarray(column) for key, column in result.items()}
    result = np.asarray(result)
    return result if result.ndim == 1 else dict(enumerate(result.T, start=1))
