"""Which figures an analysis gets, and which question each serves.

They need no pyplot or display.
"""

import io
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from matplotlib import rcParams, rcParamsDefault

from hetmix._runtime.shared_state import muted_warnings, overridden
from hetmix._text.errors import InputError
from hetmix._text.numbers import percent
from hetmix.analysis.result import Analysis, findings_of
from hetmix.analysis.sentences.summary import COVARIATES, EFFECT, SHAPE, SMALL_STUDIES, VARIATION
from hetmix.core.formulas import design_for
from hetmix.mle import control_risk_regression
from hetmix.reporting import plots
from hetmix.reporting.sheet import Sheet
from hetmix.studies.kinds import ONE_ARM, TWO_ARMS

# These settings are of the session, and have no bearing on a figure's look.
OF_THE_SESSION = ("backend", "interactive", "toolbar", "timezone", "date.epoch", "tk.", "webagg.")
DEFAULT_STYLE: dict[str, Any] = {
    name: rcParamsDefault[name] for name in rcParamsDefault if not name.startswith(OF_THE_SESSION)
}
# matplotlib takes these from `rcParams` alone, and reads them as it saves.
STYLE_BY_FORMAT: dict[str, dict[str, Any]] = {
    # Text stays text, in the reader's own fonts, and a fixed salt gives the same ids every time.
    "svg": {
        "svg.fonttype": "none",
        "svg.hashsalt": "hetmix",
        "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    },
    # Journals ask for TrueType fonts.
    "pdf": {"pdf.fonttype": 42},
    "png": {},
}
MISSING_GLYPH = r"Glyph \d+ .* missing from|Matplotlib currently does not support"
MOST_COVARIATES = 4


class Planned(NamedTuple):
    name: str  # of its file
    question: str
    title: str
    caption: str
    draw: Callable[..., Any]


FOREST = Planned(
    "forest",
    EFFECT,
    "The studies and the models' means",
    "A square is a study's own estimate, and grows with its weight. A diamond spans the interval "
    "of a mean.",
    plots.forest,
)
FUNNEL = Planned(
    "funnel",
    EFFECT,
    "Small against large studies",
    "The funnel plot. Publication bias can make it lopsided, and so can heterogeneity or rare "
    "events. Studies in the grey zones are significant; a gap where they would not be suggests "
    "selection.",
    plots.funnel,
)
ONE_ARM_FUNNEL = FUNNEL._replace(
    caption="The funnel plot. With one arm a standard error depends on the estimate itself, so "
    "the plot is often lopsided without any publication bias."
)
HETEROGENEITY = Planned(
    "heterogeneity",
    VARIATION,
    "Heterogeneity by model",
    "τ² with its {level} interval. An arrow runs beyond the axis.",
    plots.heterogeneity,
)
LABBE = Planned(
    "labbe",
    VARIATION,
    "Treated against control",
    "The L'Abbé plot. Studies on one line share an effect, whatever their baseline. Marks grow "
    "with size.",
    plots.labbe,
)
CONTROL_RISK = Planned(
    "control-risk",
    VARIATION,
    "The effect by the control risk",
    "The curve is the regression of the treated arm's true risk on the control arm's, which allows "
    "for chance in both.",
    lambda analysis, ax: plots.labbe(
        control_risk_regression(analysis.studies, analysis.measure), ax=ax
    ),
)
OF_THE_SHAPE = (
    Planned(
        "distribution",
        SHAPE,
        "How the true {what}s are distributed",
        "The band is the Bayesian shape average. The stems are the NPMLE, which assumes no "
        "shape, and the normal model is drawn beside it. The NPMLE is always a few points, even "
        "if the truth is smooth, so its points are not proof of subgroups.",
        plots.distribution,
    ),
    Planned(
        "criteria",
        SHAPE,
        "How many components?",
        "A difference of less than about 2 is no real preference.",
        plots.criteria,
    ),
    Planned(
        "gradient",
        SHAPE,
        "Is the NPMLE the maximum?",
        "It is if the gradient function d is nowhere above 1. This checks the computation, and "
        "not the model.",
        plots.gradient,
    ),
)
BUBBLES = tuple(f"bubbles-{number + 1}" for number in range(MOST_COVARIATES))
NAMES = (
    *(each.name for each in (FOREST, FUNNEL, HETEROGENEITY, LABBE, CONTROL_RISK, *OF_THE_SHAPE)),
    *BUBBLES,
)


def plan(analysis: Analysis) -> Iterator[Planned]:
    """Yield the figures that say something about these data, in the order of the questions."""
    studies = analysis.studies
    findings = findings_of(analysis)
    normal = findings.role("normal")
    varied = studies.k > 1 and normal is not None and math.isfinite(normal.effect.value)
    one_arm = studies.kind in ONE_ARM
    what = findings.measure_words if one_arm else "effect"
    yield FOREST
    if varied and studies.k > 2 and not findings.small_studies:
        yield ONE_ARM_FUNNEL if one_arm else FUNNEL
    if varied:
        yield HETEROGENEITY._replace(
            caption=HETEROGENEITY.caption.format(level=percent(findings.level))
        )
    if studies.kind in TWO_ARMS and studies.k > 1:
        yield LABBE
    if findings.goes_with_control_risk:
        yield CONTROL_RISK
    if varied:
        yield from (each._replace(title=each.title.format(what=what)) for each in OF_THE_SHAPE)
        yield from _bubbles(analysis, what)
    if varied and findings.small_studies:
        yield FUNNEL._replace(question=SMALL_STUDIES)


def _bubbles(analysis: Analysis, what: str) -> Iterator[Planned]:
    try:
        columns = design_for(analysis.studies, findings_of(analysis).settings.formula).columns
    except InputError:
        # A saved formula that no longer reads: the other figures give the reason.
        return
    for name, column in zip(BUBBLES, columns, strict=False):
        yield Planned(
            name,
            COVARIATES,
            f"The {what} by {column}",
            "The fitted mean and its interval, in the model that the note names.",
            partial(plots.bubbles, covariate=column),
        )


def render(
    analysis: Analysis, planned: Planned, ending: str, widest: float = math.inf, **options: Any
) -> tuple[bytes, float]:
    """Draw a figure in matplotlib's default style, and return its file and its width in inches.

    matplotlib has one style for the whole process, so figures are drawn one at a time. The options
    go to `savefig`.
    """
    content = io.BytesIO()
    with overridden("matplotlib", rcParams, DEFAULT_STYLE), muted_warnings(message=MISSING_GLYPH):
        sheet = Sheet(layout="constrained")
        sheet.widest = widest
        planned.draw(analysis, ax=sheet.subplots())
        with overridden("matplotlib", rcParams, STYLE_BY_FORMAT[ending]):
            sheet.savefig(content, format=ending, **options)
    return content.getvalue(), sheet.get_figwidth()
