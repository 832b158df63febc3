"""Text for an output whose encoding lacks some of its signs, as Windows' code pages lack τ."""

import sys
import unicodedata

_SPELLINGS = {
    "τ": "tau",
    "χ": "chi",
    "α": "alpha",
    "β": "beta",
    "θ": "theta",
    "μ": "mu",
    "ρ": "rho",
    "σ": "sigma",
    "Δ": "Delta",
    "²": "^2",
    "½": "1/2",
    "∞": "inf",
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "→": "->",
    "—": "--",
    "ß": "ss",
    **dict.fromkeys("−–‐‑─━", "-"),
    **dict.fromkeys("│┃", "|"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("‘’", "'"),
}


def spelled(text: str, encoding: str | None = None) -> str:
    """Spell the text in signs that an encoding holds, by default that of standard output.

    Spelling changes a text's length, so it comes before wrapping and padding.
    """
    if text.isascii():
        return text
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    if _holds(encoding, text):
        return text
    return text.translate(
        {ord(sign): _stand_in(sign) for sign in set(text) if not _holds(encoding, sign)}
    )


def _holds(encoding: str, text: str) -> bool:
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _stand_in(sign: str) -> str:
    """Spell a sign in ASCII: a letter without its accent, and an unknown sign by its code."""
    if sign in _SPELLINGS:
        return _SPELLINGS[sign]
    parts = unicodedata.normalize("NFKD", sign)
    plain = "".join(part for part in parts if not unicodedata.combining(part))
    # Without its stroke, ≠ would say the opposite.
    if plain.isascii() and unicodedata.category(sign) != "Sm":
        return plain
    return sign.encode("ascii", "backslashreplace").decode("ascii")
