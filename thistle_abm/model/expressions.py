"""Rate expressions: parsed against a whitelist into NumPy calls. Nothing is ever executed."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from thistle_abm.errors import InputError, unknown
from thistle_abm.numeric import Value

Evaluator: TypeAlias = Callable[[Mapping[str, Value]], Value]

_MOST_CHARACTERS = 5000
_MOST_DEPTH = 100
_MOST_POWER = 1000
_PLAIN_NUMBER = re.compile(r"[0-9]{1,20}\.[0-9]{1,30}(?:e-[0-9]{1,3})?")  # Each is finite.


def _logistic(x: Value) -> Value:
    return 1 / (1 + np.exp(-x))


def _logit(p: Value) -> Value:
    return np.log(p / (1 - p))


def _normal_below(x: Value, mean: Value = 0, sd: Value = 1) -> Value:
    from scipy.special import ndtr

    return ndtr((x - mean) / np.where(sd >= 0, sd, np.nan))


_ONE_ARGUMENT: dict[str, Callable[[Value], Value]] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "logistic": _logistic,
    "logit": _logit,
    "pnorm": _normal_below,
    "sign": np.sign,
    "sqrt": np.sqrt,
}
_MANY_ARGUMENTS = {"max": np.maximum, "min": np.minimum}
FUNCTIONS = sorted([*_ONE_ARGUMENT, *_MANY_ARGUMENTS])
# Older files may use these two as names. A call cannot be mistaken for a name, so they still can.
RESERVED = frozenset(FUNCTIONS) - {"pnorm", "sign"}

_ARITHMETIC: dict[type[ast.AST], Callable[[Value, Value], Value]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_COMPARISONS: dict[type[ast.AST], Callable[[Value, Value], Value]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@dataclass(frozen=True)
class Expression:
    """A parsed formula.

    Attributes:
        evaluate: Computes it from named NumPy values.
        inputs: Every name that it depends on, followed through named rates.
        nonlinear: The inputs in which it is not a straight line.
        depth: How deeply it nests, counting the named rates that it uses.
    """

    evaluate: Evaluator
    inputs: frozenset[str] = frozenset()
    nonlinear: frozenset[str] = frozenset()
    depth: int = 1


def names_in(text: str, place: str) -> set[str]:
    """The names that a formula mentions directly."""
    nodes = list(ast.walk(_syntax(text, place)))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}


def parse(
    text: str, place: str, variables: Collection[str], rates: Mapping[str, Expression]
) -> Expression:
    """Parse a formula over `variables` and named `rates`. Errors begin with `place`."""
    # A dense matrix has thousands of lone numbers or names, which need no syntax tree.
    if _PLAIN_NUMBER.fullmatch(text):
        return Expression(partial(_always, np.float64(text)))
    if text in variables and text not in rates:
        return Expression(operator.itemgetter(text), frozenset([text]))
    return _Parser(place, variables, rates).parse(_syntax(text, place))


def _syntax(text: str, place: str) -> ast.expr:
    if len(text) > _MOST_CHARACTERS:
        raise InputError(
            f"{place}: the expression is over {_MOST_CHARACTERS} characters long. "
            "Split it into named [rates]."
        )
    # Minus and times signs as they come when a formula is pasted from a paper.
    line = " ".join(text.replace("−", "-").replace("×", "*").split())
    if "#" in line:
        raise InputError(f"{place}: '#' is not allowed. Put the comment outside the quotes.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(line, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep(place) from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep(place) from None
        # Python's own hint is about commas, where here it is the * that is missing.
        cause = str(getattr(error, "msg", error)).partition(". Perhaps")[0]
        raise InputError(
            f"{place}: cannot read the expression {line[:80]!r}: {cause}. "
            "Write every * sign, as in 'logistic(-0.6 + 0.8 * size)'."
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value > 1e308:
            raise InputError(f"{place}: a number in it is too large; it must be finite.")
    level: list[ast.AST] = [tree]
    for _ in range(_MOST_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise _too_deep(place)
    return tree


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: the expression nests more than {_MOST_DEPTH} deep. Simplify it.")


@dataclass(frozen=True)
class _Parser:
    place: str
    variables: Collection[str]
    rates: Mapping[str, Expression]

    def parse(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return self._constant(np.float64(number), node)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.parse(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._apply(operator.neg, [self.parse(operand)], node, frozenset())
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f"{self.place}: '^' is not allowed. Write a power as '**'.")
            case ast.BinOp(op=symbol) if type(symbol) in _ARITHMETIC:
                return self._arithmetic(node)
            case ast.Compare(ops=symbols) if all(type(s) in _COMPARISONS for s in symbols):
                return self._comparison(node)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                parts = [self.parse(part) for part in (test, body, orelse)]
                return self._apply(_choose, parts, node, parts[0].inputs)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, node)
        raise InputError(
            f"{self.place}: {ast.unparse(node)[:80]!r} is not allowed in an expression. Use "
            "numbers with a decimal point, names, + - * / **, comparisons, "
            f"'a if condition else b', and {', '.join(FUNCTIONS)}."
        )

    def _constant(self, number: Value, node: ast.expr) -> Expression:
        if not np.isfinite(number):
            shown = "a number in it" if isinstance(node, ast.Constant) else ast.unparse(node)[:80]
            raise InputError(f"{self.place}: {shown} is too large or undefined; it must be finite.")
        return Expression(partial(_always, number))

    def _name(self, name: str) -> Expression:
        if name in self.rates:
            rate = self.rates[name]
            return Expression(operator.itemgetter(name), rate.inputs, rate.nonlinear, rate.depth)
        if name not in self.variables:
            raise unknown("name", name, [*self.variables, *self.rates], self.place)
        return Expression(operator.itemgetter(name), frozenset([name]))

    def _arithmetic(self, node: ast.BinOp) -> Expression:
        left, right = self.parse(node.left), self.parse(node.right)
        bent: frozenset[str] | None = frozenset()
        if isinstance(node.op, ast.Mult):
            bent = left.inputs & right.inputs
        elif isinstance(node.op, ast.Div):
            bent = right.inputs
        elif isinstance(node.op, ast.Pow):
            bent = None
            power = right.evaluate(_Constants(self.rates)) if not right.inputs else 0
            if abs(power) > _MOST_POWER:
                raise InputError(
                    f"{self.place}: the power {power:g} is too large; the limit is {_MOST_POWER}."
                )
        return self._apply(_ARITHMETIC[type(node.op)], [left, right], node, bent)

    def _comparison(self, node: ast.Compare) -> Expression:
        holds = partial(_all_hold, [_COMPARISONS[type(symbol)] for symbol in node.ops])
        return self._apply(holds, [self.parse(n) for n in (node.left, *node.comparators)], node)

    def _call(self, name: str, arguments: list[ast.expr], node: ast.expr) -> Expression:
        if name not in FUNCTIONS:
            raise unknown("function", name, FUNCTIONS, self.place)
        parts = [self.parse(argument) for argument in arguments]
        if name in _ONE_ARGUMENT and len(parts) in ((1, 3) if name == "pnorm" else (1,)):
            return self._apply(_ONE_ARGUMENT[name], parts, node)
        if name in _MANY_ARGUMENTS and len(parts) > 1:
            return self._apply(partial(_reduced, _MANY_ARGUMENTS[name]), parts, node)
        wanted = "one argument" if name in _ONE_ARGUMENT else "two or more arguments"
        if name == "pnorm":
            wanted += ", or three: x, mean and sd"
        raise InputError(f"{self.place}: {name}() takes {wanted}, not {len(parts)}.")

    def _apply(
        self,
        function: Callable[..., Value],
        parts: list[Expression],
        node: ast.expr,
        bent: frozenset[str] | None = None,
    ) -> Expression:
        """Apply a function that is nonlinear in the inputs `bent`; by default, in all of them."""
        inputs = frozenset[str]().union(*(part.inputs for part in parts))
        evaluate = _compose(function, [part.evaluate for part in parts])
        if not inputs:
            with np.errstate(all="ignore"):
                return self._constant(evaluate(_Constants(self.rates)), node)
        depth = 1 + max(part.depth for part in parts)
        if depth > _MOST_DEPTH:
            raise _too_deep(self.place)
        nonlinear = (inputs if bent is None else bent).union(*(part.nonlinear for part in parts))
        return Expression(evaluate, inputs, nonlinear, depth)


class _Constants(dict[str, Value]):
    """The values of the named rates that depend on nothing."""

    def __init__(self, rates: Mapping[str, Expression]) -> None:
        self._rates = rates

    def __missing__(self, name: str) -> Value:
        return self._rates[name].evaluate(self)


# Formulas are built from partials of named functions, and not from lambdas, so that they pickle.


def _compose(function: Callable[..., Value], parts: list[Evaluator]) -> Evaluator:
    if len(parts) == 2:
        return partial(_of_two, function, parts[0], parts[1])
    return partial(_of_any, function, parts)


def _of_two(
    function: Callable[..., Value], left: Evaluator, right: Evaluator, values: Mapping[str, Value]
) -> Value:
    return function(left(values), right(values))


def _of_any(
    function: Callable[..., Value], parts: list[Evaluator], values: Mapping[str, Value]
) -> Value:
    return function(*[part(values) for part in parts])


def _always(number: Value, values: Mapping[str, Value]) -> Value:
    return number


def _choose(test: Value, if_true: Value, if_false: Value) -> Value:
    return np.asarray(np.where(test, if_true, if_false))[()]


def _all_hold(tests: list[Callable[[Value, Value], Value]], *sides: Value) -> Value:
    results = [test(*pair) for test, pair in zip(tests, pairwise(sides), strict=True)]
    return reduce(operator.mul, results, np.float64(1))


def _reduced(function: Callable[[Value, Value], Value], *each: Value) -> Value:
    return reduce(function, each)
