"""The further priors that a run's files describe in text. The text is parsed, and never run."""

import ast
import re
from collections.abc import Collection, Mapping

import numpy as np

from ..errors import GaussPostError
from ..parameters.cut import Cut
from ..parameters.formula import Formula
from .measure import Logarithm, Part, Unknown
from .prior import USUAL_PRIORS, Prior
from .terms import Distribution

_DISTRIBUTION = re.compile(r"(?:scipy\.)?stats\.(\w+)")
_MINUS_INFINITY = re.compile(r"""-(np|numpy|math)\.inf|-?float\('-?inf'\)|-1e\+?\d\d+""")
_PARSING = (SyntaxError, ValueError, MemoryError, RecursionError, GaussPostError)


def further_prior(
    text: str, names: Collection[str], others: Collection[str], fixed: Mapping[str, float]
) -> list[Part | Cut]:
    """What one description says of a posterior with these fitted and derived ``names``.

    ``others`` were sampled too, and have been integrated out.
    """
    function = _lambda_in(text)
    if function is None:
        words = set(re.findall(r"[^\s,:;()]+", text))
        used = [name for name in (*names, *others) if name in words]
    else:
        used = [each.arg for each in function.args.args if each.arg not in fixed]
    if function and not function.args.defaults and set(used) <= set(names):
        numbers = {n: Formula.constant(value) for n, value in fixed.items() if n not in names}
        try:
            found = [each.substituted(numbers) for each in _terms(function.body)]
        except _PARSING:
            pass
        else:
            if all(set(each.names) <= set(used) for each in found):
                return [each for each in found if each.names]
    if not used or not set(used) <= {*names, *others}:
        used = list(names)
    unknown = Unknown(text, "cut" if _is_only_a_cut(text, function) else "further")
    touched = [name for name in used if name in names]
    return [Part.on(unknown, touched)] if touched else []


def _lambda_in(text: str) -> ast.Lambda | None:
    try:
        node = ast.parse(text.partition(": ")[2].strip(), mode="eval").body
    except _PARSING:
        return None
    return node if isinstance(node, ast.Lambda) else None


def _is_only_a_cut(text: str, function: ast.Lambda | None) -> bool:
    if function is None:
        return bool(re.fullmatch(r"\S+ between \S+ and \S+", text))  # a constraint of bilby's
    return _condition(function.body) is not None


def _terms(node: ast.expr) -> list[Part | Cut]:
    """Of a sum of ``logpdf`` calls, conditions and plain formulas."""
    if (condition := _condition(node)) is not None:
        return [Cut.of(ast.unparse(condition))]
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".logpdf"):
        return [_distribution(node)]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return [*_terms(node.left), *_terms(node.right)]
    formula = Formula.of(ast.unparse(node))
    return [_as_normal(formula) or Part(Logarithm(), (formula,))]


def _condition(node: ast.expr) -> ast.expr | None:
    """What must hold, in ``np.log(a < b)`` and ``0 if a < b else -np.inf``."""
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("log") and node.args:
        return node.args[0] if isinstance(node.args[0], ast.Compare) else None
    if not (isinstance(node, ast.IfExp) and isinstance(node.test, ast.Compare)):
        return None
    if isinstance(node.body, ast.Constant) and _MINUS_INFINITY.fullmatch(ast.unparse(node.orelse)):
        return node.test
    if isinstance(node.orelse, ast.Constant) and _MINUS_INFINITY.fullmatch(ast.unparse(node.body)):
        test = node.test
        return (
            ast.Compare(test.comparators[0], test.ops, [test.left]) if len(test.ops) == 1 else None
        )
    return None


def _distribution(call: ast.Call) -> Part:
    """From ``stats.norm.logpdf(x, 0, 1)`` or ``stats.norm(0, 1).logpdf(x)``."""
    assert isinstance(call.func, ast.Attribute)
    owner, (variable, *arguments), keywords = call.func.value, call.args, call.keywords
    if isinstance(frozen := owner, ast.Call) and not (arguments or keywords):
        owner, arguments, keywords = frozen.func, frozen.args, frozen.keywords
    match = _DISTRIBUTION.fullmatch(ast.unparse(owner))
    if not match or match[1] not in USUAL_PRIORS:
        raise ValueError("not one of the usual distributions")
    keys = [*USUAL_PRIORS[match[1]].replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(keys[: len(arguments)], arguments, strict=True))
    given |= {str(each.arg): each.value for each in keywords}
    formulas = {key: Formula.of(ast.unparse(value)) for key, value in given.items()}
    if any(formula.names for formula in formulas.values()):
        raise ValueError("its arguments are not numbers")
    prior = Prior(match[1], {key: float(formula({})) for key, formula in formulas.items()})
    if prior.fault:
        raise ValueError(prior.fault)
    return Part(Distribution("", prior), (Formula.of(ast.unparse(variable)),))


def _as_normal(formula: Formula) -> Part | None:
    """A parabola in one parameter is a normal distribution, written out."""
    if len(formula.names) != 1:
        return None
    x = np.array([-1.0, 0.0, 1.0, 0.3, -7.0, 50.0])
    y = formula({formula.names[0]: x})
    with np.errstate(all="ignore"):
        slope, curvature = (y[2] - y[0]) / 2, y[0] + y[2] - 2 * y[1]
        if not (curvature < 0 and np.allclose(y, y[1] + slope * x + curvature * x**2 / 2, 1e-8, 0)):
            return None
    args = {"loc": -slope / curvature, "scale": (-curvature) ** -0.5}
    prior = Prior("norm", {key: float(f"{value:.9g}") for key, value in args.items()})
    return Part.shaped(formula.names[0], prior)
