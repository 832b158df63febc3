"""The table of studies that every model takes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hetmix._runtime.arrays import Floats
from hetmix._text.display import Printable
from hetmix._text.errors import InputError, check_choice
from hetmix._text.words import counted
from hetmix.studies import checks
from hetmix.studies.kinds import COLUMNS, KIND_WORDS, ONE_ARM
from hetmix.studies.measures import OF_EVENTS, OF_MEANS

# The measures that a table of each kind may state as its own.
OWN_MEASURES = {
    "effects": (*OF_EVENTS, *OF_MEANS),
    "means": OF_MEANS,
    "proportions": ("proportion",),
    "rates": ("rate", "SIR"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Studies(Printable):
    """An immutable table with one row per study.

    Build one with `hetmix.read`, or one of the constructors whose names begin with `from_`. The
    numeric columns are read-only arrays, named as the arguments of those constructors:
    `studies.events_treat`.

    Attributes:
        kind: "counts" or "person_time" for the events of two arms, "proportions" or "rates" for
            those of one, "means", or "effects".
        labels: One name per study. Names may repeat.
        measure: For estimates, "RR" or "OR" if they are known to be logarithms of that ratio. For
            one arm, "proportion", "rate" or "SIR". For means, the measure to use by default.
        notes: How the table was read, and which rows were left out.
        title: The title of the outcome or analysis, if the file has one.
        arm_names: The names of the treated and the control arm, if the file has them.
        cautions: Those of the notes that belong beside any answer, such as that the arms were
            assumed.
        review_measure: The measure that a review itself used, such as "RR", "OR", "Peto OR" or
            "RD".
        from_review: Whether the studies are an analysis of a RevMan review. A covariate `subgroup`
            then holds the review's own subgroups.

    Examples:
        >>> import hetmix as hm
        >>> studies = hm.datasets.load("lidocaine")
        >>> studies.kind, studies.k, int(studies.events_treat.sum())
        ('counts', 6, 37)
    """

    kind: str
    labels: tuple[str, ...]
    measure: str | None
    notes: tuple[str, ...]
    _columns: Mapping[str, Floats]
    _covariates: pd.DataFrame | None
    title: str | None = None
    arm_names: tuple[str, str] | None = None
    cautions: tuple[str, ...] = ()
    review_measure: str | None = None
    from_review: bool = False

    def __post_init__(self) -> None:
        for values in self._columns.values():
            values.flags.writeable = False

    @classmethod
    def from_counts(
        cls,
        events_treat: ArrayLike,
        n_treat: ArrayLike,
        events_control: ArrayLike,
        n_control: ArrayLike,
        labels: Iterable[object] | None = None,
        covariates: Any = None,
    ) -> "Studies":
        """Make studies from the events and sizes of both arms.

        Args:
            events_treat: How many had the event in each study's treated arm.
            n_treat: The size of each treated arm.
            events_control: How many had the event in each control arm.
            n_control: The size of each control arm.
            labels: One name per study. The default numbers them from 1.
            covariates: A DataFrame or a dict of columns, with one row per study.

        Returns:
            The studies, without any that has an empty arm; a note names those.

        Examples:
            >>> import hetmix as hm
            >>> labels = ["Alder", "Birch"]
            >>> studies = hm.Studies.from_counts([3, 5], [50, 80], [9, 11], [52, 79], labels)
            >>> studies.labels, studies.n_control.tolist()
            (('Alder', 'Birch'), [52.0, 79.0])
        """
        values = (events_treat, n_treat, events_control, n_control)
        return build(
            "counts", dict(zip(COLUMNS["counts"], values, strict=True)), labels, covariates
        )

    @classmethod
    def from_person_time(
        cls,
        events_treat: ArrayLike,
        time_treat: ArrayLike,
        events_control: ArrayLike,
        time_control: ArrayLike,
        labels: Iterable[object] | None = None,
        covariates: Any = None,
    ) -> "Studies":
        """Make studies from the events and person-time of both arms.

        Args:
            events_treat: The number of events in each study's treated arm.
            time_treat: The person-time of each treated arm, in any unit.
            events_control: The number of events in each control arm.
            time_control: The person-time of each control arm, in the same unit.
            labels: One name per study. The default numbers them from 1.
            covariates: A DataFrame or a dict of columns, with one row per study.

        Returns:
            The studies, without any that has an arm with no person-time; a note names those.

        Examples:
            >>> import hetmix as hm
            >>> hm.Studies.from_person_time([28, 70], [380, 1250], [51, 38], [350, 640]).kind
            'person_time'
        """
        values = (events_treat, time_treat, events_control, time_control)
        columns = dict(zip(COLUMNS["person_time"], values, strict=True))
        return build("person_time", columns, labels, covariates)

    @classmethod
    def from_effects(
        cls,
        estimate: ArrayLike,
        variance: ArrayLike,
        labels: Iterable[object] | None = None,
        covariates: Any = None,
        *,
        measure: str | None = None,
    ) -> "Studies":
        """Make studies from estimates and their variances.

        Args:
            estimate: Each study's estimate. Give ratios as logarithms.
            variance: The squared standard error of each estimate.
            labels: One name per study. The default numbers them from 1.
            covariates: A DataFrame or a dict of columns, with one row per study.
            measure: "RR", "OR" or "ROM", if the estimates are logarithms of that ratio; "MD" or
                "SMD", if they are such differences.

        Returns:
            The studies.

        Examples:
            >>> import hetmix as hm
            >>> studies = hm.Studies.from_effects([-0.5, -0.2], [0.09, 0.04], measure="OR")
            >>> studies.kind, studies.measure
            ('effects', 'OR')
        """
        columns = {"estimate": estimate, "variance": variance}
        return build("effects", columns, labels, covariates, measure=measure)

    @classmethod
    def from_proportions(
        cls,
        events: ArrayLike,
        n: ArrayLike,
        labels: Iterable[object] | None = None,
        covariates: Any = None,
    ) -> "Studies":
        """Make one-arm studies from events and sizes. Their effect is a proportion's logit.

        Args:
            events: How many had the event in each study.
            n: The size of each study.
            labels: One name per study. The default numbers them from 1.
            covariates: A DataFrame or a dict of columns, with one row per study.

        Returns:
            The studies, without any of size 0; a note names those.

        Examples:
            >>> import hetmix as hm
            >>> hm.Studies.from_proportions([3, 0, 12], [50, 31, 96]).kind
            'proportions'
        """
        return build("proportions", {"events": events, "n": n}, labels, covariates)

    @classmethod
    def from_rates(
        cls,
        events: ArrayLike,
        time: ArrayLike,
        labels: Iterable[object] | None = None,
        covariates: Any = None,
        *,
        expected: bool = False,
    ) -> "Studies":
        """Make one-arm studies or areas from events and exposure. Their effect is a log rate.

        Args:
            events: The number of events in each study or area.
            time: Its person-time in any unit, or its expected number of events.
            labels: One name per study. The default numbers them from 1.
            covariates: A DataFrame or a dict of columns, with one row per study.
            expected: Whether `time` holds expected counts. The fits are the same, but the rate is
                then shown as a standardised ratio (SIR), and set against 1.

        Returns:
            The studies, without any whose time is 0; a note names those.

        Examples:
            >>> import hetmix as hm
            >>> hm.Studies.from_rates([9, 39, 0], [1.4, 8.7, 1.8], expected=True).measure
            'SIR'
        """
        columns = {"events": events, "time": time}
        return build("rates", columns, labels, covariates, measure="SIR" if expected else None)

    @classmethod
    def from_means(
        cls,
        mean_treat: ArrayLike,
        sd_treat: ArrayLike,
        n_treat: ArrayLike,
        mean_control: ArrayLike,
        sd_control: ArrayLike,
        n_control: ArrayLike,
        labels: Iterable[object] | None = None,
        covariates: Any = None,
        *,
        measure: str | None = None,
    ) -> "Studies":
        """Make studies of a continuous outcome, which the normal kernel takes.

        Args:
            mean_treat: The mean of each study's treated arm.
            sd_treat: The standard deviation of its people, not the standard error of the mean.
            n_treat: Its size.
            mean_control: The mean of each control arm.
            sd_control: The standard deviation of its people.
            n_control: Its size.
            labels: One name per study. The default numbers them from 1.
            covariates: A DataFrame or a dict of columns, with one row per study.
            measure: What a fit estimates unless it is told otherwise: "MD", the difference in means
                and the default; "SMD", Hedges' g; or "ROM", the ratio of means, as a logarithm.

        Returns:
            The studies, without any that has an empty arm; a note names those.

        Examples:
            >>> import hetmix as hm
            >>> studies = hm.Studies.from_means([5, 4], [2, 2], [40, 90], [7, 6], [2, 3], [40, 88])
            >>> round(hm.mle.inverse_variance(studies).effect, 6)
            -2.0
        """
        values = (mean_treat, sd_treat, n_treat, mean_control, sd_control, n_control)
        columns = dict(zip(COLUMNS["means"], values, strict=True))
        return build("means", columns, labels, covariates, measure=measure)

    @property
    def k(self) -> int:
        """The number of studies."""
        return len(self.labels)

    @property
    def covariates(self) -> pd.DataFrame:
        """A copy of the covariates, one row per study."""
        return (
            pd.DataFrame(index=range(self.k))
            if self._covariates is None
            else self._covariates.copy()
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the studies as a DataFrame, which `hetmix.read` takes back.

        Returns:
            The labels, the numeric columns and then the covariates.

        Examples:
            >>> import hetmix as hm
            >>> list(hm.datasets.load("lidocaine").to_frame())
            ['labels', 'events_treat', 'n_treat', 'events_control', 'n_control']
        """
        whole = ("events", "n")
        numbers = {
            role: values.astype(np.int64) if role.startswith(whole) else values.copy()
            for role, values in self._columns.items()
        }
        frame = pd.concat(
            [pd.DataFrame({"labels": self.labels, **numbers}), self.covariates], axis=1
        )
        if self.measure:
            frame.attrs["measure"] = self.measure
        return frame

    def subset(self, rows: ArrayLike) -> "Studies":
        """Select some of the studies.

        Args:
            rows: Positions from 0, or one flag per study.

        Returns:
            The studies at these positions, or where the flag is true.

        Examples:
            >>> import hetmix as hm
            >>> studies = hm.datasets.load("lidocaine")
            >>> studies.subset(studies.n_treat > 100).labels
            ('3', '4', '5', '6')
        """
        chosen = np.atleast_1d(rows)
        try:
            index = np.arange(self.k)[chosen] if chosen.size else chosen
        except IndexError:
            raise InputError(
                f"Choose studies by positions 0 to {self.k - 1}, or by {self.k} flags."
            ) from None
        if index.size == 0:
            raise InputError("The selection holds no study; keep at least one.")
        return replace(
            self,
            labels=tuple([self.labels[i] for i in index.tolist()]),
            _columns={role: values[index] for role, values in self._columns.items()},
            _covariates=None
            if self._covariates is None
            else self._covariates.iloc[index].reset_index(drop=True),
        )

    def __len__(self) -> int:
        return self.k

    def __getattr__(self, name: str) -> Floats:
        columns = self.__dict__.get("_columns", {})
        if name not in columns:
            raise AttributeError(
                f"These studies have no '{name}'; their columns are {', '.join(columns)}."
            )
        return columns[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._columns]

    def _sections(self) -> tuple[str, list[str | pd.DataFrame], Iterable[str]]:
        table = self.to_frame().set_index("labels").rename_axis(None)
        about = filter(None, (self.title, " against ".join(self.arm_names or ())))
        return f"{counted(self.k)}: {KIND_WORDS[self.kind]}", [*about, table], self.notes


def build(
    kind: str,
    columns: Mapping[str, Any],
    labels: Iterable[object] | None = None,
    covariates: Any = None,
    *,
    measure: str | None = None,
    notes: Sequence[str] = (),
    row_name: Callable[[int], str] | None = None,
    column_names: Mapping[str, str] | None = None,
) -> Studies:
    """Check the columns and make the table.

    Readers pass the names that rows and columns have in the file.
    """
    if measure is not None:
        check_choice("measure", measure, OWN_MEASURES.get(kind, OF_EVENTS))
    elif kind in ONE_ARM:
        measure = OWN_MEASURES[kind][0]
    names, numbers, places = checks.as_table(kind, columns, labels, row_name, column_names or {})
    frame = checks.as_covariates(covariates, len(names), kind)
    studies = Studies(kind, names, measure, tuple(notes), numbers, frame)
    empty, note = checks.empty_arms(kind, numbers, places)
    return with_notes(studies.subset(~empty), note) if note else studies


def arms(studies: Studies) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the events and size or person-time of the treated arm, then of the control arm."""
    first, second, third, fourth = studies._columns.values()
    return first, second, third, fourth


def one_arm(studies: Studies) -> tuple[Floats, Floats]:
    """Return one arm's events, and its size, person-time or expected count."""
    events, extent = studies._columns.values()
    return events, extent


def with_covariates(studies: Studies, covariates: pd.DataFrame) -> Studies:
    """Copy the studies with these covariates in place of their own."""
    return replace(studies, _covariates=covariates)


def with_notes(studies: Studies, *notes: str) -> Studies:
    """Copy the studies with further notes."""
    return replace(studies, notes=(*studies.notes, *notes))


def with_columns(studies: Studies, **columns: ArrayLike) -> Studies:
    """Copy the studies with simulated values in some columns, which are not checked again."""
    fresh = {role: np.array(values, dtype=np.float64) for role, values in columns.items()}
    return replace(studies, _columns={**studies._columns, **fresh})


def require_studies(studies: object) -> None:
    """Refuse anything but a table of studies."""
    if not isinstance(studies, Studies):
        raise InputError(
            f"Expected Studies, not {type(studies).__name__}; make them with "
            "hetmix.read(file_or_frame) or hetmix.Studies.from_counts(...)."
        )


def value_order(studies: Studies) -> np.ndarray:
    """Order the rows by their numbers, which lines up tables that have one fingerprint."""
    return np.lexsort(list(studies._columns.values()))


def fingerprint(studies: Studies) -> tuple[str, bytes]:
    """Return a key that is equal for tables that hold the same numbers, in any row order."""
    numbers = np.array(list(studies._columns.values()))
    return studies.kind, numbers[:, value_order(studies)].tobytes()


def as_estimates(
    studies: Studies, estimate: Floats, variance: Floats, measure: str | None
) -> Studies:
    """Copy the studies with estimates, which are not checked, in place of their counts."""
    columns = {"estimate": estimate, "variance": variance}
    return replace(studies, kind="effects", measure=measure, _columns=columns)
