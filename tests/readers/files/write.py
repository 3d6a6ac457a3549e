"""Write the workbooks of this folder, with `pip install xlwt xlsxwriter`."""

import datetime
from pathlib import Path

ROWS = [["y", "g", "day"], [0.25, "a", datetime.date(2024, 1, 2)], [0.5, None, True]]


def old_format(path):
    import xlwt

    book = xlwt.Workbook()
    date, bold = xlwt.easyxf(num_format_str="yyyy-mm-dd"), xlwt.easyxf("font: bold on")
    for name in ("plain", "styled", "formula", "error"):
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for row, values in enumerate(ROWS):
            for column, value in enumerate(values):
                sheet.write(row, column, value, date if isinstance(value, datetime.date) else bold)
        sheet.merge(1, 2, 1, 1)
    book.get_sheet("styled").write(65535, 255, None, bold)
    book.get_sheet("formula").write(2, 0, xlwt.Formula("A2*2"))
    book.get_sheet("error").row(2).set_cell_error(0, 0x07)
    book.save(path)


def uncalculated(path):
    import xlsxwriter

    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for row, values in enumerate([["y", "x"], [0.25, "=A2*2"], [0.5, "=A3*2"]]):
            sheet.write_row(row, 0, values)


if __name__ == "__main__":
    old_format(Path(__file__).with_name("old.xls"))
    uncalculated(Path(__file__).with_name("uncalculated.xlsx"))
