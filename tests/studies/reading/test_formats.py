"""The same studies from every format and every way of saving text, and the limits."""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from studies.reading.reading_support import CLEAN, COUNTS, LABELS, counts, notes, read, refusal
from studies.reading.test_reviews import zipped

import hetmix as hm
from hetmix.studies import read_all
from hetmix.studies.reading import limits

FILES = Path(__file__).parent / "files"
FRAME = pd.read_csv(io.StringIO(CLEAN))
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "semicolons": CLEAN.replace(",", ";").replace("\n", ";;\r\n"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "title": "Table 1. Deaths, by trial\nExported:,3 May 2020\n\n"
    + CLEAN.replace("\n", "\n,,,,\n"),
    "units": CLEAN.replace("\n", "\n,(count),(people),(count),(people)\n", 1),
    "dashes for units": CLEAN.replace("\n", "\n-,-,-,-,-\n", 1),
    "pandas": FRAME.to_csv(),
    "write.table": FRAME.set_index("study").to_csv(sep=" ", index_label=False),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"trials.csv": CLEAN, "__MACOSX/._trials.csv": b"\0\5"}),
}


def assert_clean(studies):
    assert (counts(studies), list(studies.labels)) == (COUNTS, LABELS)


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ways_of_saving_text(content):
    studies = read(content)
    assert_clean(studies)
    assert studies.covariates.columns.empty


@pytest.mark.parametrize(("label", "encoding"), [("Müller–Žák", "cp1252"), ("Иванов", "cp1251")])
def test_a_plain_code_page_is_inferred_with_a_note(label, encoding):
    studies = read(CLEAN.replace("Ahn 2001", label).encode(encoding))
    assert studies.labels[0] == label and encoding in notes(studies)


@pytest.mark.parametrize(
    ("label", "encoding"), [("王小明", "gbk"), ("タナカ", "cp932"), ("Παπαδόπουλος", "cp1253")]
)
def test_other_code_pages_must_be_named(label, encoding):
    content = CLEAN.replace("Ahn 2001", label).encode(encoding)
    assert "Line 2" in refusal(content) and "--encoding" in refusal(content)
    assert read(content, encoding=encoding).labels[0] == label


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "trials.xlsx"
    path.write_text(CLEAN, "utf-8")
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16")), "cp1252")
    )
    for source in (path, str(path), io.StringIO(CLEAN), "-"):
        assert_clean(hm.read(source))
    for source in (tmp_path / "absent.csv", tmp_path, 3, CLEAN):
        with pytest.raises(hm.InputError, match="Cannot read"):
            hm.read(source)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(version):
    content = io.BytesIO()
    FRAME.to_stata(content, version=version)
    assert_clean(read(content.getvalue()))


def test_parquet():
    assert_clean(read(FRAME.to_parquet()))


@pytest.mark.parametrize("name", ["frame.rds", "matrix.rds", "tibble.rds", "one.rda"])
def test_r(name):
    assert_clean(hm.read(FILES / name))


def test_several_r_objects_need_a_choice():
    assert "--sheet" in refusal((FILES / "two.rda").read_bytes())
    assert hm.read(FILES / "two.rda", sheet="first").k == 1


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_sheets():
    table = [
        ["Trials"],
        [],
        [None, "Study", "Drug", None, "Placebo"],
        [None, None, *["Events", "Total"] * 2],
    ]
    table += [[None, *row] for row in FRAME.to_numpy().tolist()]
    assert_clean(read(workbook(About=[["Notes on the data"]], Deaths=table)))
    two = workbook(Deaths=table, Strokes=table[:-1])
    assert "'Deaths' and 'Strokes'" in refusal(two) and "--sheet" in refusal(two)
    assert (read(two, sheet="strokes").k, read(two, sheet=2).k) == (2, 3)
    assert "no sheet 'Falls'" in refusal(two, sheet="Falls")
    assert {name: studies.k for name, studies in read_all(io.BytesIO(two)).items()} == {
        "Deaths": 3,
        "Strokes": 2,
    }
    assert "Row 4 (D, sheet row 8)" in refusal(
        workbook(Deaths=[*table, [None, "D", 1, None, 1, 9]])
    )


def test_data_frames():
    frame = FRAME.assign(dose=pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True))
    before = frame.copy()
    for source in (
        frame,
        frame.set_index("study"),
        frame.set_axis([9, 9, 4]),
        frame.convert_dtypes(),
    ):
        assert_clean(studies := hm.read(source))
        assert studies.covariates["dose"].dtype == frame["dose"].dtype
    assert frame.equals(before)
    assert_clean(hm.read(FRAME.astype(str)))
    levels = pd.MultiIndex.from_product([["Treatment", "Control"], ["Events", "Total"]])
    assert_clean(hm.read(pd.DataFrame(COUNTS, LABELS, levels)))
    with pytest.raises(
        hm.InputError, match=r"Row 2 \(Bell 2004\), column 'n_treat': the value is missing"
    ):
        hm.read(FRAME.assign(n_treat=[15, np.nan, 1200]))
    assert "1 blank row" in notes(hm.read(FRAME.iloc[:, 1:].mul([1, np.nan, 1], axis=0)))


@pytest.mark.parametrize("name", hm.datasets.names())
def test_to_frame_reads_back(name):
    studies = hm.datasets.load(name)
    pd.testing.assert_frame_equal(
        hm.read(studies.to_frame()).to_frame(), studies.to_frame(), check_exact=True
    )


def test_to_frame_reads_back_whatever_its_labels_and_covariates():
    extras = {
        "time_treat": [1.5, 2, 3],
        "time_control": [1.5, 2, 3],
        "study": list("xyz"),
        "outcome": list("abc"),
    }
    frame = hm.Studies.from_counts(
        [1, 2, 3], [5, 6, 11], [1, 1, 2], [4, 4, 8], ["NA", "NA", "Total"], extras
    ).to_frame()
    pd.testing.assert_frame_equal(hm.read(frame).to_frame(), frame)


@pytest.mark.parametrize("content", [b"", b"\n\n", CLEAN.split("\n")[0]])
def test_an_empty_table(content):
    assert "empty" in refusal(content)


@pytest.mark.parametrize(
    "start",
    [b"PK\x03\x04", b"PAR1", b"<stata_dta>", b"\x1f\x8b", b"RDX3\n", b"\xd0\xcf\x11\xe0", b"\0"],
)
def test_a_damaged_file_gets_one_line(start):
    assert refusal(start + bytes(range(256)) * 3)


def test_limits(monkeypatch, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(hm.InputError, match="limit of 100 MB"):
        hm.read(tmp_path / "huge.csv")
    assert "1,000,000 rows" in refusal(CLEAN + "A,1,2,1,2\n" * 1_001_000)
    nested = CLEAN
    for _ in range(5):
        nested = zipped({"inner.zip": nested})
    assert "nested" in refusal(nested)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    for packed in (gzip.compress(b" " * 2000), zipped({"a.csv": " " * 2000}), workbook(A=[[1]])):
        assert "unpacks to more" in refusal(packed)


@pytest.mark.parametrize("name", ["trials.xls", "trials.ods"])
def test_other_workbooks(name):
    assert_clean(hm.read(FILES / name, analysis="Death"))
    assert_clean(read(zipped({name: (FILES / name).read_bytes()}), analysis="Death"))
    assert refusal((FILES / name).read_bytes()[:1500])


def test_merged_cells_fill_down():
    assert counts(hm.read(FILES / "trials.xls", analysis="Rash")) == [[1, 15, 2, 16]]
    book = openpyxl.Workbook()
    for row in (list(FRAME), ["Ahn", 3, 15, 5, 16], [None, 4, 17], ["Bell", 0, 20, 2, 12]):
        book.active.append(row)
    for span in ("A2:A3", "D2:D3", "E2:E3"):
        book.active.merge_cells(span)
    book.save(content := io.BytesIO())
    studies = read(content.getvalue())
    assert (studies.labels[1], counts(studies)[1]) == ("Ahn", [4, 17, 5, 16])
    assert "3 merged cells" in notes(studies) and "shared" in notes(studies)


@pytest.mark.parametrize("compress", [False, True])
def test_spss_with_labelled_arms(tmp_path, compress):
    rows = [
        (label, 2 - at, *row[2 * at : 2 * at + 2])
        for label, row in zip(LABELS, COUNTS, strict=True)
        for at in (0, 1)
    ]
    frame = pd.DataFrame(rows, columns=["study", "arm", "events", "n"])
    labels = {"arm": {1: "Placebo", 2: "Drug"}}
    pyreadstat.write_sav(
        frame, str(tmp_path / "arms.sav"), variable_value_labels=labels, compress=compress
    )
    assert_clean(studies := hm.read(tmp_path / "arms.sav"))
    assert studies.arm_names == ("Drug", "Placebo")
    assert "SPSS" in refusal((tmp_path / "arms.sav").read_bytes()[:300])


def test_a_workspace_with_functions_and_models():
    assert_clean(hm.read(FILES / "workspace.RData"))
    assert hm.read(FILES / "workspace.RData", sheet="model$data").k == 2
    message = refusal((FILES / "unreadable.RData").read_bytes())
    assert "saveRDS" in message and "damaged" not in message


def test_a_sheet_of_other_counts_by_arm_is_not_taken_for_the_studies():
    other = [
        ["study", "n_t", "n_c", "asthma_t", "asthma_c", "gout_t", "gout_c"],
        ["Ahn", 15, 16, 1, 2, 3, 4],
    ]
    assert_clean(read(workbook(Baseline=other, Deaths=[list(FRAME), *FRAME.to_numpy().tolist()])))
