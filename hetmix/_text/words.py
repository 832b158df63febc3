"""Small pieces of the sentences in notes and errors."""

from collections.abc import Iterable


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join the items as in "a, b and c". Past `most` of them, count the rest."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(words) if len(words) < 3 else f"{', '.join(words[:-1])} and {words[-1]}"


def counted(number: int, one: str = "study", many: str = "studies") -> str:
    """Write a number with its noun, as in "1 study" or "3 studies"."""
    return f"{number:,} {one if number == 1 else many}"
