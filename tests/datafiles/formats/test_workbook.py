"""Excel workbooks."""

import io

import openpyxl
import pytest


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("kind", [int, float, bool, str])
def test_a_table_under_a_title_and_off_the_corner(kind, bits, read, same):
    rows = [[None, f"rat {i}", *map(kind, row)] for i, row in enumerate(bits.tolist())]
    data = read(workbook(one=[["Title"], [], [None, None, *"abcd"], *rows[:9], [], *rows[9:]]))
    assert same(data)
    assert data.names == tuple("abcd")


def test_empty_last_cells_are_missing_values(bits, read, same):
    rows = bits.tolist()
    data = read(workbook(one=[rows[0][:3], *rows[1:-1], rows[-1][:1]]))
    assert same(data, bits[1:-1])
    assert data.dropped_rows == 2


def test_choosing_a_sheet(bits, read, refusal, same):
    notes = [["Recorded in May"], ["by the second rig"]]
    assert same(read(workbook(notes=notes, empty=[], spins=bits.T.tolist())))
    both = workbook(notes=notes, day=(1 - bits).tolist(), night=bits.tolist())
    assert "--sheet from day, night" in refusal(both)
    assert same(read(both, sheet="Night"))
    assert same(read(both, sheet="3"))
    assert "no sheet is 'x'" in refusal(both, sheet="x")
