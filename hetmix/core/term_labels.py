"""What a formula's coefficients compare, in words."""

import re

from hetmix.core.formulas import Design
from hetmix.core.groups import value_text


def term_labels(design: Design) -> dict[str, str]:
    """Label each term: "region: north vs south" for `C(region)[T.north]`, or "dose, per unit"."""
    if design.spec is None:
        return {}
    contrasts = _contrasts(design)
    labels = {}
    for term, column in zip(design.terms[1:], design.matrix.T[1:], strict=True):
        label = term
        for code, words in contrasts.items():
            label = label.replace(f"{code}:", f"{words} × ").replace(f":{code}", f" × {words}")
            label = label.replace(code, words)
        if label == term:
            label = _unwrapped(term, "I")
            if set(column) != {0, 1}:
                label += ", per unit"
            else:
                label += ": 1 vs 0" if term in design.columns else ": yes vs no"
        labels[term] = label
    return labels


def _contrasts(design: Design) -> dict[str, str]:
    found: dict[str, str] = {}
    for factor, state in design.spec.factor_contrasts.items():
        codes = {level: f"{factor.expr}[T.{level}]" for level in state.levels}
        unused = [level for level in codes if not any(codes[level] in t for t in design.terms)]
        if len(unused) == 1:
            name = _unwrapped(factor.expr, "C")
            found |= {
                code: f"{name}: {value_text(level)} vs {value_text(unused[0])}"
                for level, code in codes.items()
            }
    return found


def _unwrapped(expression: str, function: str) -> str:
    inner = re.fullmatch(rf"{function}\(([^()]*)\)", expression)
    return inner[1] if inner else expression
