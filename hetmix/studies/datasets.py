"""The bundled data sets, with their sources."""

from dataclasses import replace
from importlib.resources import as_file, files

from hetmix._text.errors import check_choice
from hetmix.studies.reading import read
from hetmix.studies.table import Studies

__all__ = ["load", "names", "source"]

_SOURCES = {
    "betablocker": (
        "Beta-blockers and death after myocardial infarction. Yusuf et al. (1985), as printed in "
        "Böhning (2006), Table 1."
    ),
    "bibliotherapy": (
        "Dropout from bibliotherapy for depression and anxiety in the young. Yuan et al. (2018), "
        "as printed in Holling et al. (2022), Table 1."
    ),
    "caesarean": (
        "Antibiotic prophylaxis and infection after caesarean section. Smaill & Hofmeyr (2002), "
        "as printed in Böhning et al. (2021), Table 1."
    ),
    "calgb": (
        "Centres of a trial of two chemotherapies for myeloma. Cooper et al. (1993), as printed "
        "in Böhning (2006), Table 4."
    ),
    "cholesterol": (
        "Cholesterol lowering and death, with person-years. Smith et al. (1993), following "
        "Arends et al. (2000), as printed in Böhning (2006), Table 3."
    ),
    "hrt": (
        "Hormone replacement therapy and breast cancer, as odds ratios. Sillero-Arenas et al. "
        "(1992), as printed in Böhning (2005), Tables 1 and 2."
    ),
    "lidocaine": (
        "Prophylactic lidocaine and death after myocardial infarction. Hine et al. (1989), as "
        "printed in Böhning (2006), Table 2."
    ),
    "magnesium": (
        "Intravenous magnesium and death after myocardial infarction. The counts that each trial "
        "published, as collected in Egger, Davey Smith & Altman (2001), Table 18.2."
    ),
    "respiratory": (
        "Selective decontamination of the digestive tract and respiratory infection. SDD "
        "Trialists' Collaborative Group (1993), as printed in Kuhnert & Böhning (2007), Table I."
    ),
    "sids": (
        "Sudden infant deaths in the counties of North Carolina, 1974 to 1978, with the counts "
        "expected from their births. Cressie (1991), as distributed under CC0 in the R package "
        "spData."
    ),
    "smoking": (
        "Nicotine replacement and quitting smoking. DuMouchel & Normand (2000), as printed in "
        "Böhning (2006), Figure 8; rebuilt from a damaged scan, and checked against that "
        "report's Table 7."
    ),
}


def names() -> tuple[str, ...]:
    """The names of the bundled data sets.

    Returns:
        The names that `load` and `source` take, in alphabetical order.

    Examples:
        >>> import hetmix as hm
        >>> hm.datasets.names()[:2]
        ('betablocker', 'bibliotherapy')
    """
    return tuple(_SOURCES)


def source(name: str) -> str:
    """Where a bundled data set comes from.

    Args:
        name: One of `names()`.

    Returns:
        What the data set is about, who collected it, and where it was printed.

    Examples:
        >>> import hetmix as hm
        >>> "Hine et al. (1989)" in hm.datasets.source("lidocaine")
        True
    """
    check_choice("example", name, _SOURCES)
    return _SOURCES[name]


def load(name: str) -> Studies:
    """One of the bundled data sets.

    Args:
        name: One of `names()`.

    Returns:
        The studies. Their first note gives the source.

    Examples:
        >>> import hetmix as hm
        >>> hm.datasets.load("bibliotherapy").k
        8
    """
    credit = source(name)
    with as_file(files("hetmix.studies") / "data" / f"{name}.csv") as path:
        studies = read(path)
    return replace(studies, notes=(credit, *studies.notes))
