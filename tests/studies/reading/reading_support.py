"""A small invented meta-analysis, and ways to write it down."""

import io
from pathlib import Path

import pytest

import hetmix as hm

LABELS = ["Ahn 2001", "Bell 2004", "Cruz 2010"]
COUNTS = [[3, 15, 5, 16], [0, 20, 2, 12], [12, 1200, 30, 1180]]
HEADER = "study,events_treat,n_treat,events_control,n_control"
BODY = "Ahn 2001,3,15,5,16\nBell 2004,0,20,2,12\nCruz 2010,12,1200,30,1180\n"
CLEAN = f"{HEADER}\n{BODY}"

CASES = Path(__file__).parent / "cases"
TRIALS = {
    "Alder": [3, 50, 9, 52],
    "Birch": [5, 80, 11, 79],
    "Cedar": [2, 120, 6, 118],
    "Damson": [7, 60, 14, 61],
}
USUAL = list(TRIALS.values())


def table(header, *rows):
    """The four trials, each in these rows.

    Its events and sizes are a, n, c and m; x and y count another outcome.
    """
    lines = [
        row.format(study=study, year=2001 + at, a=a, n=n, c=c, m=m, x=a + 20, y=c + 1)
        for at, (study, (a, n, c, m)) in enumerate(TRIALS.items())
        for row in rows
    ]
    return "\n".join(filter(None, [header, *lines])) + "\n"


def cautions(studies):
    assert set(studies.cautions) <= set(studies.notes)
    return " ".join(studies.cautions)


def read(content, **options):
    return hm.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def counts(studies):
    return studies.to_frame().iloc[:, 1:5].to_numpy().tolist()


def notes(studies):
    return " ".join(studies.notes)


def refusal(content, **options):
    with pytest.raises(hm.InputError) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def with_non_events(header):
    return f"study,{header}\n" + "".join(
        f"{label},{a},{n - a},{c},{m - c}\n"
        for label, (a, n, c, m) in zip(LABELS, COUNTS, strict=True)
    )
