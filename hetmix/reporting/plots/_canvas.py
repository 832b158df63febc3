"""What all figures share: their size, colours, literal text, and the key below the axes."""

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation, Transform

from hetmix._text.errors import InputError
from hetmix.reporting.sheet import Sheet

# The palette of Okabe & Ito (2008), without its yellow, which is faint on white. Shapes repeat what
# colours say.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
INK = "#222222"
GREY = "#6b6b6b"
FAINT = "#c8c8c8"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
# Squares are kept for the studies' own estimates, and triangles for arrows.
SHAPES = ("o", "D", "P", "X", "p", "*", "h", "d")

SMALL = 8.5
WIDTH = 6.4
HEIGHT = 4.4
ROW = 0.19
BELOW = 38.0  # points from the axes down to the key
# Beyond the first number of studies, rows lose their labels. Beyond the second, a vector file holds
# them as an image.
MOST_LABELLED = 100
MOST_VECTORS = 500
LONGEST_LABEL = 40

Entry = tuple[Artist, str]


def axes_for(
    ax: Axes | None, width: float = WIDTH, height: float = HEIGHT, *, has_columns: bool = False
) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    elif not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}; or leave it out for a new "
            "figure."
        )
    elif isinstance(ax.figure, Sheet):
        ax.figure.set_size_inches(width if has_columns else min(width, ax.figure.widest), height)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL + 0.5)
    return ax


def style(number: int) -> dict[str, Any]:
    """Choose the colour and marker of a component or a series."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": SHAPES[number % len(SHAPES)]}


def sample(**look: Any) -> Line2D:
    """Make a mark for the legend."""
    return Line2D([], [], **{"linestyle": "none", "markersize": 5.5, **look})


def literal(*texts: str) -> dict[str, Any]:
    """Give the text properties that show these strings verbatim, in fonts that have them."""
    own = font_manager.findfont(font_manager.FontProperties())
    lacking = sorted(
        {letter for letter in "".join(texts) if letter != "\n" and ord(letter) not in _letters(own)}
    )
    others = dict.fromkeys(filter(None, map(_family_with, lacking)))
    return {"parse_math": False, "usetex": False, "fontfamily": [*rcParams["font.family"], *others]}


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    upright = (
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight == 400
    )
    # "Last Resort" claims every letter, and draws a box for each.
    fonts = sorted(
        (font.name, font.fname)
        for font in upright
        if "lastresort" not in font.name.lower().replace(" ", "")
    )
    return next((name for name, path in fonts if ord(letter) in _letters(path)), None)


def shortened(label: object, most: int = LONGEST_LABEL) -> str:
    """Cut a label in the middle, since it often ends in a year. Wide letters count twice."""
    text = "".join(
        letter for letter in str(label) if unicodedata.category(letter) not in ("Cc", "Cs")
    )
    room = most * len(text) // max(len(text) + _wide(text), 1)
    if len(text) <= room:
        return text
    return f"{text[: room * 3 // 4 - 1].rstrip()}…{text[-(room // 4) :].lstrip()}"


def _wide(text: str) -> int:
    return sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)


def text_width(texts: Iterable[str], bold: bool = False) -> float:
    """Measure the widest text in points. A letter outside the main font counts as a square."""
    font = font_manager.FontProperties(size=SMALL, weight="bold" if bold else "normal")
    known = _letters(font_manager.findfont(font))

    def width(text: str) -> float:
        plain = "".join(letter for letter in text if ord(letter) in known)
        of_plain, _, _ = text_to_path.get_text_width_height_descent(plain, font, False)
        return of_plain + SMALL * (len(text) - len(plain))

    # On a screen, hinting makes text a little wider than its outlines.
    return 1.04 * max(map(width, set(texts)), default=0.0)


def shifted(ax: Axes, transform: Transform, right: float, up: float = 0.0) -> Transform:
    """Move a transform by so many points."""
    return transform + ScaledTranslation(right / 72, up / 72, ax.figure.dpi_scale_trans)


def column(
    ax: Axes,
    rows: Iterable[float],
    texts: Sequence[str],
    side: int,
    offset: float,
    align: str,
    **look: Any,
) -> None:
    """Write texts beside the rows, `offset` points from the left (0) or right (1) of the axes."""
    place = shifted(ax, ax.get_yaxis_transform(), offset)
    look = {"transform": place, "ha": align, "va": "center", "size": SMALL, **look}
    for row, text in zip(rows, texts, strict=True):
        if text:
            ax.text(side, row, text, **literal(text), **look)


def as_rows(ax: Axes, last: float, first: float = 0.0) -> None:
    """Make the vertical axis a list, read from the top."""
    ax.set_ylim(last + 0.7, first - 0.7)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def labelled_rows(ax: Axes, labels: Sequence[object], most: int = LONGEST_LABEL) -> float:
    """Make a row for each label, write them if they are few, and return their width in points."""
    as_rows(ax, len(labels) - 1)
    if len(labels) > MOST_LABELLED:
        return 0.0
    texts = [shortened(label, most) for label in labels]
    left = text_width(texts) + 8
    column(ax, range(len(texts)), texts, 0, -left, "left")
    return left


def rows_height(count: int, rest: float = 1.5) -> float:
    return rest + (ROW * max(count, 3) if count <= MOST_LABELLED else 5.0)


def heading(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", size=SMALL + 1, **literal(text))


def key(
    ax: Axes,
    entries: Sequence[Entry],
    notes: Iterable[str] = (),
    left: float = 30.0,
    below: float = BELOW,
) -> None:
    """Draw the legend and then the notes below the axes, starting `left` points outside them."""
    slot = ax.get_subplotspec()
    share = len(slot.colspan) / slot.get_gridspec().ncols if slot else ax.get_position().width
    room = share * ax.figure.bbox.width / ax.figure.dpi * 72 - 40
    letters = max(int(room / (0.54 * SMALL)), 20)
    anchor: dict[str, Any] = {"xycoords": ax.transAxes, "xytext": (-left, -below)}
    if entries:
        labels = [textwrap.fill(label, letters - 6) for _, label in entries]
        widest = text_width(line for label in labels for line in label.splitlines())
        legend = ax.legend(
            [mark for mark, _ in entries],
            [""] * len(entries),
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=shifted(ax, ax.transAxes, -left, -below),
            ncols=max(int(room // (widest + 4.2 * SMALL)), 1),
            fontsize=SMALL,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.4,
            labelspacing=0.35,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **literal(label))
        anchor = {"xycoords": legend, "xytext": (0, -5)}
    if words := textwrap.fill(" ".join(filter(None, notes)), letters):
        look = {
            "va": "top",
            "size": SMALL - 0.5,
            "color": GREY,
            "annotation_clip": False,
            **literal(words),
        }
        ax.annotate(words, (0, 0), textcoords="offset points", **anchor, **look)
