"""Small tables for the tests of the table reader."""

import csv
import io
import math

import openpyxl

import jadj

BENCHMARK = "id,height,fixed\nA,52.5,yes\n\n"
CONTROL = "id,E,N,H,fixed\nA,200,300,40,yes\nB,200,420,41,yes\n\n"
LINES = "from,to,dh,sigma\nA,B,2.25,1 mm\nB,A,-2.252,1 mm\n"


def read_text(folder, text, **options):
    (folder / "book.csv").write_text(text, "utf-8")
    return jadj.read(folder / "book.csv", **options)


def read_workbook(folder, text, merged=(), style=None):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append([_typed(cell) for cell in row])
    for cells in merged:
        book.active.merge_cells(cells)
    if style:
        style(book.active, book.active.max_row)
    book.save(folder / "book.xlsx")
    return jadj.read(folder / "book.xlsx")


def readings(network):
    """Kind, points, and the value in metres or degrees."""
    return [
        (each.type.name, " ".join(each.points), round(math.degrees(each.value) if each.type.angular else each.value, 7))
        for each in network.observations
    ]


def said(network):
    return "\n".join(network.warnings)


def _typed(cell):
    try:
        return float(cell)
    except ValueError:
        return cell or None
