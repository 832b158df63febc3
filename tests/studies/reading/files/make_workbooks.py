"""Writes the .xls and .ods files of test_formats.py.

Run it in this folder, with xlwt and odfpy installed.
"""

import pandas as pd

HEADER = ["Study", "Outcome", "Drug events", "Drug total", "Placebo events", "Placebo total"]
ROWS = [
    ["Ahn 2001", "Death", 3, 15, 5, 16],
    [None, "Rash", 1, None, 2, None],
    ["Bell 2004", "Death", 0, 20, 2, 12],
    ["Cruz 2010", "Death", 12, 1200, 30, 1180],
]


def main():
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Trials")
    for line, row in enumerate([HEADER, *ROWS], 2):
        for column, value in enumerate(row, 1):
            if line == 3 and ROWS[1][column - 1] is None:
                sheet.write_merge(line, line + 1, column, column, value)
            elif value is not None:
                sheet.write(line, column, value)
    book.save("trials.xls")
    pd.DataFrame(ROWS, columns=HEADER).to_excel(
        "trials.ods", engine="odf", sheet_name="Trials", index=False
    )


if __name__ == "__main__":
    main()
