"""A ratio as events per 1,000 at one control risk, and the number needed to treat."""

import math
from numbers import Real
from typing import Any, NamedTuple

from hetmix._text.errors import InputError
from hetmix._text.numbers import as_ratio, tally
from hetmix.analysis.estimate import Estimate
from hetmix.studies.measures import OF_EVENTS
from hetmix.studies.table import Studies, arms

PER = 1000


class Absolute(NamedTuple):
    """Events per 1,000 people, or per 1,000 units of person-time.

    The control's are taken as known.
    """

    control: float
    treated: Estimate
    of_people: bool
    given: bool  # whether the user chose the control risk

    @property
    def difference(self) -> Estimate:
        return Estimate(*(events - self.control for events in self.treated))

    @property
    def nnt(self) -> Estimate:
        """So many are treated for one event fewer, or if negative for one more (Altman 1998)."""
        return Estimate(*(-PER / change if change else math.inf for change in self.difference))

    @property
    def capped(self) -> bool:
        return self.of_people and self.treated.upper >= PER

    @property
    def unit(self) -> str:
        return f"{PER:,} {'people' if self.of_people else 'units of person-time'}"

    @property
    def source(self) -> str:
        return "as given" if self.given else "as in all the controls"

    def treated_words(self) -> str:
        value, lower, upper = map(tally, self.treated)
        return f"{value} ({lower} to {upper})"

    def difference_words(self) -> str:
        value, lower, upper = (
            f"{tally(abs(change))} {'fewer' if change < 0 else 'more'}"
            for change in self.difference
        )
        return f"{value} ({lower} to {upper})"

    def nnt_words(self) -> str:
        """The number needed to treat, rounded up. If it may be infinite, it has two intervals."""
        value, lower, upper = (
            f"{math.ceil(abs(people) - 1e-9)}" if abs(people) < 1e6 else "over a million"
            for people in self.nnt
        )
        side = "fewer" if self.difference.value < 0 else "more"
        if not self.difference.excludes_zero:
            limits = f"from {lower} for one fewer, through no effect, to {upper} for one more"
        else:
            limits = f"{lower} to {upper}" if side == "fewer" else f"{upper} to {lower}"
        return f"{value} for one event {side} ({limits})"


def check_baseline_risk(risk: Any, studies: Studies, measure: str | None) -> float | None:
    if risk is None:
        return None
    if measure not in OF_EVENTS:
        raise InputError(
            "baseline_risk needs a risk or odds ratio; leave it out or, if these are logarithms "
            "of one, give measure 'RR' or 'OR'."
        )
    most = math.inf if studies.kind == "person_time" else 1
    if isinstance(risk, bool) or not isinstance(risk, Real) or not 0 < float(risk) < most:
        what = "lie between 0 and 1" if most == 1 else "be a positive rate per unit of person-time"
        raise InputError(f"baseline_risk={risk!r} must {what}; use 0.05 for 50 in 1,000.")
    return float(risk)


def absolute_effect(
    studies: Studies, measure: str | None, effect: Estimate, baseline_risk: float | None
) -> Absolute | None:
    """There is none without a control risk, or at a risk of 0 or 1, where a ratio says nothing."""
    if measure not in OF_EVENTS:
        return None
    of_people = studies.kind != "person_time"
    risk = baseline_risk
    if risk is None and studies.kind != "effects":
        _, _, events, size = arms(studies)
        risk = math.fsum(events.tolist()) / math.fsum(size.tolist())
    if not risk or (of_people and risk == 1):
        return None

    def treated(log_ratio: float) -> float:
        if measure == "OR":
            return risk / (risk + (1 - risk) * as_ratio(-log_ratio))
        return min(risk * as_ratio(log_ratio), 1.0 if of_people else math.inf)

    events_treated = Estimate(*(PER * treated(value) for value in effect))
    return Absolute(PER * risk, events_treated, of_people, given=baseline_risk is not None)
