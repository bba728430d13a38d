"""The table reader returns what was saved, in any dialect, or else raises an error that names the cause."""

import csv
import io
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apportion.deploy import InputError, load
from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.reading.table import Table

from support import refusal, simulate, workbook, write


def read(content, warnings=None, **options):
    data = content if isinstance(content, bytes) else content.encode()
    warn = (warnings if warnings is not None else []).append
    return Table(data, Path("t"), ReadOptions(**options), ["name", "size"], warn)


def contents(table):
    name, size = table.find("name"), table.find("size")
    return [(cells[name], table.number(cells, size)) for _, cells in table.rows]


NAMES = st.sampled_from(["007", "NA", "1e5", "true"]) | st.text("aé東я1 ,;|'\"-", min_size=1, max_size=6).filter(
    lambda name: name == name.strip()
)
ROWS = st.lists(st.tuples(NAMES, st.integers(-(10**8), 10**8).map(lambda n: n / 100)), min_size=1, max_size=6)
HEADERS = st.sampled_from([["name", "size"], [" Name ", "SIZE"], ["NAME", "Size\u00a0"]])
TITLES = st.sampled_from([[], [["Our things"]], [["Exported", "on Monday"], []], [[], ["a; b, c"], ["", "", ""]]])


@given(
    ROWS,
    HEADERS,
    TITLES,
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_text_comes_back_as_it_was_written(rows, header, title, marks, encoding, line_end, quoting):
    delimiter, decimal = marks
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, [*header, "remark"], []])
    writer.writerows([name, str(size).replace(".", decimal), f"two{line_end}lines"] for name, size in rows)
    assert contents(read(text.getvalue().encode(encoding))) == rows


@given(ROWS, HEADERS, TITLES)
def test_a_workbook_comes_back_as_it_was_written(rows, header, title):
    assert contents(read(workbook([*title, header, [], *map(list, rows)]))) == rows


@given(st.binary(max_size=40) | st.text('name,;\t"\n\r1.\0é', max_size=40).map(str.encode))
def test_any_bytes_are_refused_or_give_rows_as_wide_as_the_header(data):
    try:
        table = read(data)
    except InputError:
        return
    assert {len(cells) for _, cells in table.rows} == {len(table.headers)}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Müller", "Søren", "José"]),
        ("cp1250", ["Łódź", "Kraków", "Gdańsk"]),
        ("cp1251", ["Иван", "Мария"]),
        ("cp1253", ["Αθήνα", "Πάτρα"]),
        ("cp932", ["さくら", "田中"]),
        ("gbk", ["北京", "上海"]),
        ("cp949", ["서울", "부산"]),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_told(encoding, names):
    data, warnings = ("name,size\n" + "".join(f"{name},1\n" for name in names)).encode(encoding), []
    assert (
        contents(read(data, warnings)) == contents(read(data, warnings, encoding=encoding)) == [(n, 1) for n in names]
    )
    (warning,) = warnings
    assert warning.startswith('t, row 2, column "name": is not UTF-8')
    assert "write encoding = " in warning


@pytest.mark.parametrize(
    ("cells", "options", "numbers"),
    [
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "2,000.5"], {}, [1234, 2000.5]),
        (["1.234", "1.000.000"], {}, [1234, 1e6]),
        (["1 234,5", "1'000", "−2", "１２"], {}, [1234.5, 1000, -2, 12]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1,234", "1.234"], {"decimal": ","}, [1.234, 1234]),
    ],
)
def test_a_doubtful_mark_is_settled_by_other_cells_or_by_the_option(cells, options, numbers):
    table = read("name\tsize\n" + "".join(f"p\t{cell}\n" for cell in cells), **options)
    assert [size for _, size in contents(table)] == numbers


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        (["1,234"], {}, "could be 1234 or 1.2340. To choose, write decimal ="),
        (["1,234", "2.5"], {}, "could be 1234"),
        (["1.234", "2,5"], {}, "could be 1234"),
        (["1,5"], {"decimal": "."}, "does not have the decimal mark"),
        (["12,34,56"], {}, "must be a finite number"),
        (["50%"], {}, "must be a finite number"),
    ],
)
def test_a_number_that_could_be_misread_is_not_read(cells, options, cause):
    with pytest.raises(ValueError, match=cause):
        contents(read("name\tsize\n" + "".join(f"p\t{cell}\n" for cell in cells), **options))


def test_one_column_of_decimal_commas_is_one_column():
    table = read("size\n0,5\n1,25\n")
    assert [table.number(cells, 0) for _, cells in table.rows] == [0.5, 1.25]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('name,size,note\np,1,"5 inch\nq,2,x\n', "row 2: a quote opens a cell"),
        ('name,size,note\np,1,"a\nq,2,b"\nr,3,c\n', "row 2: a quote opens a cell"),
        ("name,size\nZoë é,1\n".encode() + b"\xe9,2\n", "line 3: has a byte that is not valid utf-8"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "Save it as .xlsx or CSV"),
        (b"PK\x03\x04 cut short", "is not a valid .xlsx workbook"),
    ],
)
def test_a_damaged_file_loses_no_row_in_silence(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_workbooks_numbers_are_exact_and_its_names_are_as_shown():
    data = workbook([["name", "size"], [(7, "000"), 1.234], [12, "0,5"]])
    assert contents(read(data)) == [("007", 1.234), ("12", 0.5)]


def test_a_formula_with_no_saved_value_is_not_an_empty_cell():
    with pytest.raises(ValueError, match="Open the workbook and save it"):
        contents(read(workbook([["name", "size"], ["p", 1], ["q", "=B2*2"]])))


def test_the_sheet_is_the_one_with_the_columns_or_the_one_named():
    one, two = ([["name", "size"], ["p", size]] for size in (1, 2))
    assert contents(read(workbook(notes=[["Read me", "first"], ["x"]], data=one), warnings := [])) == [("p", 1)]
    assert 'read the sheet "data", and not "notes"' in warnings[0]
    with pytest.raises(InputError, match=r'the sheets "May", "June" could each be meant. To choose, write sheet ='):
        read(workbook(May=one, June=two))
    assert contents(read(workbook(May=one, June=two), sheet="june")) == [("p", 2)]


ALIKE = {
    "algorithm": "one-bit-price",
    "servers": [{"capacity": {"x": 6}}],
    "agents": [{"table": "t.csv", "cost": "w * x^2"}],
}


@pytest.mark.parametrize(
    "weights", [["1", "2.5", "1.234", "4e0"], ["1", "2,5", "1,234", "4"], ["1", "２.５", "1.234", "+4"]]
)
def test_rows_that_are_read_together_keep_their_own_names_numbers_and_keys(weights):
    cells = zip("abcd", weights, ["", "", "", "2"], strict=True)
    Path("t.csv").write_text("name\tw\tmax\n" + "".join("\t".join(row) + "\n" for row in cells), "utf-8")
    problem = load(write(ALIKE)).problem
    assert problem.agents == list("abcd")
    assert problem.coefficients[:, 0].tolist() == [1, 2.5, 1.234, 4]
    assert problem.high[:, 0].tolist() == [float("inf")] * 3 + [2]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("c,1x,", 'row 4, column "w": must be a finite number'),
        ("c,1e999,", 'row 4, column "w": must be a finite number'),
        ("a,1,", 'row 4, column "name": duplicate name'),
        ("c\x07,1,", 'row 4, column "name": must not contain control characters'),
        (",1,", 'row 4, column "name": is empty'),
        ("c,,", 'row 4, column "w": is empty'),
        ("c,-1,", 'the cost of "c" is not convex'),
        ("c,1,-1", "row 4"),
    ],
)
def test_a_flaw_among_rows_that_are_read_together_is_put_on_its_own_row(row, words):
    Path("t.csv").write_text(f"name,w,max\na,1,\nb,2,\n{row}\nd,4,\n")
    assert words in refusal(write(ALIKE))


def test_a_column_that_nothing_uses_does_not_settle_a_mark():
    assert contents(read("name,size,phone\nx,1.250,303.555.123\ny,2,303.555.124\n")) == [("x", 1.25), ("y", 2)]
    with pytest.raises(ValueError, match="could be 1234 or"):
        contents(read('name,size,rooms\nx,"1,234","101,102"\ny,950,"3,4"\n'))


def test_a_total_is_known_above_a_footer_and_with_a_remark():
    table = read("name,size\nx,1\ny,2\nTotal (all),3\nAverage,1.5\n", warnings := [])
    assert contents(table) == [("x", 1), ("y", 2), ("Average", 1.5)]
    assert sorted(warning[3:21] for warning in warnings) == ["row 4 is the total", "row 5 looks like a"]


def test_a_caption_in_the_title_is_no_header():
    assert read("Name:,Our plan\nAuthor:,Us\n\nTenant,Size\nx,1\n").headers == ["Tenant", "Size"]


def test_a_merged_cell_holds_for_each_of_its_rows():
    book = openpyxl.load_workbook(io.BytesIO(workbook([["name", "size"], ["a", 6], ["b"], ["c"], ["d"]])))
    book.active.merge_cells("B2:B4")
    book.save(file := io.BytesIO())
    assert [cells[1] for _, cells in read(file.getvalue()).rows] == ["6", "6", "6", ""]


def test_a_servers_column_is_a_resource_only_if_the_costs_name_it_or_name_none():
    def scenario(cells, **agent):
        Path("s.csv").write_text(f"name,CPU,Purchase_year\ns,{cells}\n")
        return write({"algorithm": "aimd", "servers": [{"table": "s.csv"}], "agents": [{"count": 2} | agent]})

    named = load(scenario("10,2019", cost="cpu^2"))
    assert (named.problem.resources, 'not used: "Purchase_year"' in named.warnings[0]) == (["cpu"], True)
    assert "each of" in load(scenario("10,2019", weight=1)).warnings[0]
    assert 'row 2, column "CPU": must be a finite number' in refusal(scenario("8 cores,2019", cost="cpu^2"))


def test_a_windows_path_whose_backslash_toml_takes_for_a_tab():
    Path("data").mkdir()
    Path("data/tenants.csv").write_text("name,weight\na,1\n")
    agents = [{"table": "data\tenants.csv"}]
    file = write({"algorithm": "aimd", "rounds": 2, "servers": [{"capacity": {"x": 1}}], "agents": agents})
    assert load(simulate(file, saved=True).folder).problem.agents == ["a"]
