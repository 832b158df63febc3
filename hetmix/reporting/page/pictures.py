"""The report's figures, as SVG to set into the page."""

import re
from dataclasses import dataclass

from markupsafe import Markup

from hetmix._text.errors import InputError
from hetmix.analysis.result import Analysis
from hetmix.reporting.page.figure_plan import Planned, plan, render

# In inches: so narrow that a figure's text keeps nearly its size on a phone.
WIDEST = 4.4
NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


@dataclass(frozen=True)
class Picture:
    """Without `svg`, the caption says why there is no figure. `width` is in CSS pixels."""

    number: int
    question: str
    title: str
    caption: str
    svg: Markup | None = None
    width: int = 0

    @property
    def scrolls(self) -> bool:
        """Whether the figure is too wide to shrink to a phone and stay legible."""
        return self.width > 96 * WIDEST + 1


def figures(analysis: Analysis) -> list[Picture]:
    return [picture(analysis, each, number) for number, each in enumerate(plan(analysis), 1)]


def picture(analysis: Analysis, planned: Planned, number: int) -> Picture:
    about = (number, planned.question, planned.title)
    try:
        svg, inches = render(analysis, planned, "svg", WIDEST, dpi=150, metadata=NO_METADATA)
    except InputError as error:
        return Picture(*about, f"Not drawn. {error}")
    return Picture(*about, planned.caption, _inline(svg.decode(), number), round(96 * inches))


def _inline(text: str, number: int) -> Markup:
    """Strip an SVG file of its prologue, namespaces and style sheet, and make its ids unique."""
    text = re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.DOTALL)

    def tidied(match: re.Match[str]) -> str:
        tag = re.sub(r' xmlns(:\w+)?="[^"]*"', "", match[0])
        tag = re.sub(r'^<g id="[^"]*"', "<g", tag)
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>f{number}-", tag)

    # Labels are escaped and lie between tags, so that only matplotlib's own markup is rewritten.
    return Markup(re.sub(r"<[^>]*>", tidied, text))
