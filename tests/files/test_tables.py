import math

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings, strategies as st

from orchestrator.errors import InputError
from orchestrator.files import tables
from orchestrator.files.fields import inert
from orchestrator.files.tables import read_table, table_of

CLEAN = "chip,delay,offset\nA,1.25,-0.003\nB,1234.5,0.001\nC,2,0.002\n"
SEMICOLONS = CLEAN.replace(",", ";")


@pytest.fixture
def table(tmp_path):
    def read(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


SAME = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": CLEAN.replace("1.25", '"1,25"'),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.replace("A", "é").replace("0.001", "1000µ").encode("cp1252"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Wafer 7, second tape-out\n\n" + CLEAN,
    "details": "Lot,1234,\nTester,T5,\n,,\n" + CLEAN,
    "comments": "# exported; on a Monday\n" + CLEAN + "# end\n",
    "group names": ",measured,\n" + CLEAN,
    "numpy's header": "# " + CLEAN,
    "empty rows and columns": ",,,\n," + CLEAN.replace("\n", ",\n\n,"),
    "suffixes": CLEAN.replace("-0.003", "−3mV").replace("1234.5", "1.2345k"),
    "headings": CLEAN.replace("delay,offset", " Delay (ns) ,OFFSET [V]"),
    "units row": CLEAN.replace("A,", ",ns,V\nA,"),
    "units in cells": CLEAN.replace("delay", "delay (ns)").replace("1.25", "1.25 ns"),
    "totals": CLEAN + "Mean,412.6,0\nMax,1234.5,0.002\n",
    "limits": CLEAN.replace("A,", "LSL,0,-1\nUSL,2000,1\nA,"),
    "joined files": CLEAN.replace("C,", "chip,delay,offset\nC,"),
    "two-line remark": CLEAN.replace("B,", '"B,\nre-tested",'),
    "numbered chips": CLEAN.replace("A,", "#1,").replace("B,", "#2,"),
    "corners min and max": CLEAN.replace("A,", "min,").replace("C,", "max,"),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_file_as_people_save_it_reads_as_the_clean_one(table, kind):
    found = table(SAME[kind])
    assert found.numbers("delay").tolist() == [1.25, 1234.5, 2]
    assert found.numbers("offset").tolist() == [-0.003, 0.001, 0.002]


REFUSED = {
    'x,y\n"1,234",1\n"2,500",2\n': r"t.csv:2: column 'x': '1,234' could be 1234 or 1.234",
    "x,y\n1,1\n2M,2\n": r"t.csv:3: .*'2M' is ambiguous",
    "x\nabout 3\n1\n2\n": r"t.csv:2: .*'about 3' is not a number",
    "n,x\nA,<0.1\nB,1\nC,2\n": r"t.csv:2: .*'<0.1' is not a number",
    "x\n1\n10³\n2\n": r"t.csv:3: .*not a number",
    "x,y\n1,1\n\ninf,2\n": r"t.csv:4: .*infinite",
    "x (ns),y\n1,1\n2ps,2\n": r"t.csv:3: .*suffix in a column of ns",
    "x,y\n1,5,2,5\n": r"t.csv:2: the row has 4 cells and the header 2",
    'x,y\n1,"open\n2,b\n': r"t.csv:2: a quote",
    "1,5\n2,5\n": r"t.csv:1: '1,5' could be one number or two",
    "x,x\n1,2\n": "two columns are named 'x'",
    "xx,y\n1,2\n": "no column 'x'; did you mean 'xx'",
    "x,y\n": "no rows of data",
    "\n\n": "holds no table",
    "PK\x03\x04rest": "save it as CSV",
    "PAR1 cut short": "Parquet file is damaged",
}


@pytest.mark.parametrize("content", REFUSED)
def test_a_doubtful_file_is_refused_with_its_line_and_value(table, content):
    with pytest.raises(InputError, match=REFUSED[content]):
        table(content).numbers("x")


def test_other_cells_decide_whether_a_comma_is_decimal(table):
    assert table("x\ty\n1,234\t0,5\n").numbers("x") == [1.234]
    assert table("x\ty\n1,234\t0.5\n").numbers("x") == [1234]
    assert table("x;y\n1.234;0,5\n").numbers("x") == [1234]
    assert table("x\n1,234\n2,5\n").numbers("x").tolist() == [1.234, 2.5]


def test_missing_cells_keep_their_rows(table):
    found = table("n,x\n1,\n2,N/A\n3,#DIV/0!\n4,failed\n5,7\n6\n")
    np.testing.assert_equal(found.numbers("x"), [math.nan] * 4 + [7, math.nan])
    np.testing.assert_equal(table('x\n1\n""\n2\n').numbers("x"), [1, math.nan, 2])


def test_whatever_is_left_out_is_noted(table):
    notes = table("Title\n" + CLEAN.replace("B,", "# B,") + "Total,3,0\n").notes
    assert [word in " ".join(notes) for word in ("line 2", "line 4", "line 6")] == [True] * 3


def test_a_remark_spoils_only_its_own_column(table):
    found = table("x,y,note\n1,2,ok\n3,see log,\n5,6,redo\n")
    assert found.numeric == ("x", "y")
    assert found.numbers("x").tolist() == [1, 3, 5]


def test_a_file_without_a_header_loses_no_row(table):
    assert table("1.5\n2.5\n").numbers("column 1").tolist() == [1.5, 2.5]
    assert table("pass\nfail\npass\n").verdicts("column 1").tolist() == [1, 0, 1]
    assert table("pass\n1\n0\n").verdicts("pass").tolist() == [1, 0]


def test_a_node_voltage_is_not_a_name_with_a_unit(table):
    found = table("v(a),vdb(mv),delay (ps)\n1,2,3\n")
    assert (found.names, found.units) == (("v(a)", "vdb(mv)", "delay"), {"delay": "ps"})


def test_verdicts_in_any_words_and_either_sense(table):
    found = table("a,b,failed,d\nPASS,True,1,T\nFail.,no,0,F\nok,,pass,t\n")
    np.testing.assert_equal(
        [found.verdicts(name) for name in found.names],
        [[1, 0, 1], [1, 0, math.nan], [0, 1, 1], [1, 0, 1]],
    )
    with pytest.raises(InputError, match=r"t\.csv:3: .*'maybe' is no verdict"):
        table("n,a\n1,pass\n2,maybe\n").verdicts("a")


def test_text_made_inert_for_spreadsheets_reads_back(table):
    assert [inert(cell) for cell in ("=1+1", "-1.5e-3", "-40C hot")] == [
        "'=1+1",
        "-1.5e-3",
        "'-40C hot",
    ]
    assert table(f"corner,x\n{inert('-40C hot')},1\n").labels("corner") == ["-40C hot"]


def test_parquet_reads_as_its_csv(tmp_path):
    columns = {
        "x": pa.array([1, None, 3]),
        "passed": [True, False, None],
        "corner": pa.array(["a", "b", "a"]).dictionary_encode(),
        "trace": [[1], [2], [3]],
    }
    pq.write_table(pa.table(columns), tmp_path / "named.wrongly")
    found = read_table(tmp_path / "named.wrongly")
    np.testing.assert_equal(found.numbers("x"), [1, math.nan, 3])
    np.testing.assert_equal(found.verdicts("passed"), [1, 0, math.nan])
    assert (found.labels("corner"), found.numeric) == (["a", "b", "a"], ("x",))


def test_a_table_past_the_limit_is_refused(table, monkeypatch):
    monkeypatch.setattr(tables, "MAX_CELLS", 8)
    with pytest.raises(InputError, match="3 rows by 3 columns is past the limit of 8"):
        table(CLEAN)


def test_arrays_of_unequal_length_are_refused():
    with pytest.raises(InputError, match="do not make a table"):
        table_of({"x": [1, 2], "y": [1]}, "given")


@settings(max_examples=60)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    st.sampled_from([(",", "."), ("\t", "."), (";", "."), (";", ","), (" ", ".")]),
)
def test_numbers_come_back_exactly(table, rows, marks):
    separator, decimal = marks
    lines = [separator.join(repr(value).replace(".", decimal) for value in row) for row in rows]
    found = table("\n".join([f"x{separator}y", *lines]))
    assert list(zip(found.numbers("x"), found.numbers("y"), strict=True)) == rows


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*'1a,;."#- \t\n\n', "pass", "ns", "sep=", "mean", "é"])))
def test_any_text_gives_a_table_or_a_message(table, pieces):
    try:
        found = table("".join(pieces))
        lengths = {len(found.numbers(name)) for name in found.numeric}
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert lengths <= {len(found)}


@pytest.mark.parametrize("header", ["25C,125C", "W,L", "No,delay", "error,pass"])
@pytest.mark.parametrize("title", ["", "Bench data\n"])
def test_headings_that_look_like_values_or_units(table, title, header):
    found = table(f"{title}{header}\n1,2\n3,4\n")
    assert (found.names, len(found)) == (tuple(header.split(",")), 2)


def test_a_preamble_may_be_longer_than_the_table(table):
    assert table("Lot: 12\nTemp: 25\nTester: T5\nSite: 2\nx,y\n1,2\n3,4\n").names == ("x", "y")


def test_rows_that_read_like_headings_are_kept(table):
    assert table("passed\npassed\nfailed\n").verdicts("passed").tolist() == [1, 0]
    np.testing.assert_equal(table("x,y\nfailed,failed\n1,2\n3,4\n").numbers("x"), [math.nan, 1, 3])
