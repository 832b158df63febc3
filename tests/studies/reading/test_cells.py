"""Numbers, fractions and intervals as people type them."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies.reading.reading_support import COUNTS, HEADER, counts, notes, read, refusal

from hetmix.studies.reading import cells

quick = settings(max_examples=200, derandomize=True, deadline=None, database=None)
STYLES = [
    (".", ""),
    (".", ","),
    (".", " "),
    (".", "'"),
    (",", ""),
    (",", "."),
    (",", "\u00a0"),
    (",", "\u202f"),
]


@quick
@given(st.integers(-(10**10), 10**10), st.integers(0, 4), st.sampled_from(STYLES))
def test_any_style_of_number_reads_back(whole, places, style):
    mark, separator = style
    value = whole / 10**places
    typed = f"{value:,.{places}f}".translate({ord(","): separator, ord("."): mark})
    assert cells.number(typed, mark) == value == cells.numbers([typed], mark)[0]
    assert cells.shown_mark(typed) in (None, mark)
    if cells.open_mark(typed) is None:
        assert cells.number(typed, "," if mark == "." else ".") == value


@quick
@given(st.text("0123456789.,-+e /_%()²", max_size=9) | st.text(max_size=6), st.sampled_from(".,"))
def test_a_column_reads_as_its_cells_do(typed, mark):
    cell = typed.strip()
    alone, in_column = cells.number(cell, mark), cells.numbers([cell, "1"], mark)[0]
    assert alone == in_column or (math.isnan(alone) and not math.isfinite(in_column))
    assert cells.shape([cell]) in (
        "number",
        "fraction",
        "interval",
        "estimate and interval",
        "text",
        "blank",
    )


@quick
@given(
    st.integers(0, 10**6),
    st.integers(0, 10**6),
    st.sampled_from(["{}/{}", "{} / {}", "{} of {}", "{}/{} (4.5%)"]),
)
def test_fractions(events, size, form):
    assert cells.fraction(form.format(events, size)) == (str(events), str(size))


@quick
@given(
    st.lists(st.integers(-999, 999).map(lambda x: f"{x / 100:.2f}"), min_size=3, max_size=3),
    st.sampled_from(["{} ({} to {})", "{} [{}, {}]", "{} ({}-{})", "{} ({}–{})", "{} [{}; {}]"]),
)
def test_intervals(values, form):
    assert cells.interval(form.format(*values)) == tuple(values)


@pytest.mark.parametrize(
    "cell", ["12²", "1_000", "1,2,3", "20%", "<5", "about 3", "3-5", "1 2", "3 (15)", "0x1F"]
)
def test_what_is_not_one_number_is_refused(cell):
    assert "Row 1 (A), column 'n_treat'" in refusal(
        f'{HEADER}\nA,3,"{cell}",5,16\nB,1,9,1,9\n', missing="drop"
    )


@pytest.mark.parametrize(
    "row",
    [
        'C,12,"1,200",30,"1,180"',
        "C,12.0,1200.0,30.0,1.18e3",
        "C;12;1.200;30;1.180",
        "C;12,0;1 200;30;1'180",
        "C\t12\t1,200\t30\t1,180",
        "C,12 (1%),１２００,30*,1180",
    ],
)
def test_counts_as_people_type_them(row):
    assert counts(read(HEADER.replace(",", row[1]) + "\n" + row)) == [COUNTS[2]]


def test_a_number_that_reads_two_ways_needs_the_decimal_mark():
    text = "study;x1i;t1i;x2i;t2i\nA;1;1,234;2;980\n"
    assert "Row 1, column 't1i': '1,234'" in refusal(text) and "--decimal" in refusal(text)
    assert read(text, decimal=",").time_treat[0] == 1.234
    assert read(text, decimal=".").time_treat[0] == 1234
    assert read(text + "B;1;7,5;2;8\n").time_treat[0] == 1.234
    grouped = read(text + "B;1;7.5;2;8\n")
    assert grouped.time_treat[0] == 1234 and "thousands" in notes(grouped)


def test_three_decimals_on_every_count_are_not_thousands():
    assert counts(read(f"{HEADER}\nA,3.000,15.000,5.000,16.000\n")) == [COUNTS[0]]
    assert (
        counts(
            read(f"{HEADER}\nA,3.000,15.000,0.000,16.000\n".replace(",", ";").replace(".", ","))
        )[0][1]
        == 15
    )
    assert "--decimal" in refusal(f"{HEADER}\nA,3.000,15.000,5.000,16.000\n".replace(",", ";"))
    assert "whole number" in refusal(f"{HEADER}\nA,3,15.125,5,16\n")
