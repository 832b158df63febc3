"""Text that stays text in Markdown, LaTeX and XML, whatever signs it holds."""

import re

from hetmix.studies.reading.delimited import LATEX

_CONTROL_SIGNS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def without_control_signs(text: str) -> str:
    return _CONTROL_SIGNS.sub("", text)


def _one_line(text: str) -> str:
    return " ".join(without_control_signs(text).split())


def markdown_text(text: str) -> str:
    # An underscore between letters starts no emphasis, so names such as n_treat stay legible.
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def latex_text(text: str) -> str:
    text = "".join(LATEX.get(sign, sign) for sign in _one_line(text))
    # Braces keep hyphens from joining, and a leading [ or * from being read as part of the line
    # break above.
    return re.sub(r"^(?=[\[*])|(?<=-)(?=-)", "{}", text)
