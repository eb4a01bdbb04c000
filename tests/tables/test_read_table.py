import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from table_forms import TITLES, Form

import bayesinv as bi
from bayesinv.tables import decoding, reader

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bi.read_table(path, **options)

    return write_and_read


def assert_holds(table, expected):
    np.testing.assert_equal(table.to_dict("list"), expected)
    assert list(table) == list(expected)


forms = st.builds(
    Form,
    delimiter=st.sampled_from([",", ";", "\t", " ", "    ", ", ", "|"]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.sampled_from([(), TITLES, TITLES[:1]]),
    header=st.sampled_from(["", "# ", None]),
    units=st.booleans(),
    blank_rows=st.booleans(),
    exponent=st.sampled_from(["", "", "E", "D"]),
    minus=st.sampled_from("-\u2212"),
    quoted=st.booleans(),
).filter(
    lambda form: (
        (form.quoted or form.decimal not in form.delimiter)
        and (form.minus == "-" or form.encoding != "cp1252")
    )
)
values = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(
    lambda n: n / 1000
)
tables = st.integers(2, 4).flatmap(
    lambda n: st.lists(st.tuples(*[values] * n), min_size=1, max_size=8)
)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(form=forms, rows=tables)
def test_a_table_comes_back_exactly_from_any_form(tmp_path_factory, form, rows):
    columns = dict(zip(["time", "x", "load", "Temp"], zip(*rows)))
    path = form.write(tmp_path_factory.getbasetemp() / "property.txt", columns)
    try:
        table = bi.read_table(path)
    except bi.InputError as error:
        # The one fair doubt: a whole column like 1,234.
        assert "may mark decimals or thousands" in str(error)
        cells = [[form.number(value) for value in column] for column in columns.values()]
        assert any(all(re.fullmatch(r"\W?[1-9]\d{0,2}[.,]\d{3}", c) for c in one) for one in cells)
        table = bi.read_table(path, decimal=form.decimal)
    np.testing.assert_array_equal(table.to_numpy(), rows)
    assert list(table) == list(range(len(columns)) if form.header is None else columns)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("t,u\n1,\n,2\nNaN,n/a\n4,5\n", {"t": [1, NAN, NAN, 4], "u": [NAN, 2, NAN, 5]}),
        ("t,u\n1,2\n#N/A,3\n# a remark\n5,6\n", {"t": [1, NAN, 5], "u": [2, 3, 6]}),
        ("t u\n1 2 # doubtful\n3 4\n", {"t": [1, 3], "u": [2, 4]}),
        ("1.5-100 2d3\n-.5D+01 3.\n", {0: [1.5e-100, -5], 1: [2000, 3]}),
        ("a;b\n1.234,5;1\xa0000\n2.000;7\n", {"a": [1234.5, 2000], "b": [1000, 7]}),
        ('a,b\n"1,234.5",1\n"2,000",2\n', {"a": [1234.5, 2000], "b": [1, 2]}),
        ("a;b\n1,234;0,5\n2,345;1\n", {"a": [1.234, 2.345], "b": [0.5, 1]}),
        ("t\tu\n1\t\t2\n1000\t3\n4\t\t5\n6000\t7\n", {"t": [1, 1000, 4, 6000], "u": [2, 3, 5, 7]}),
        ("a\tb\tc\n1\t\t2\n3\t\t4\n", {"a": [1, 3], "b": [NAN, NAN], "c": [2, 4]}),
        ("time (s)  head (m)\n1 2\n3 4\n", {"time (s)": [1, 3], "head (m)": [2, 4]}),
        ("Rate,100\nGain,2\nMode,3\nt,u\n1,2.5\n3,4\n", {"t": [1, 3], "u": [2.5, 4]}),
        (
            "t,u,note\n1,2\n3,4,odd\n5,6\n",
            {"t": [1, 3, 5], "u": [2, 4, 6], "note": [NAN, "odd", NAN]},
        ),
        ('n,x\n"a\nb",1\nc,2\n', {"n": ["a\nb", "c"], "x": [1, 2]}),
        ('x,n\n1,"\n2,"\n3,c\n', {"x": [1, 2, 3], "n": [NAN, NAN, "c"]}),
        ("t,t,\n1,2,\n3,4,\n,,\n", {"t": [1, 3], "t.1": [2, 4]}),
        ("t,u\n1,1 000\n2,2 500\n", {"t": [1, 2], "u": [1000, 2500]}),
        ("sep=;\nt;u\n1;2\n", {"t": [1], "u": [2]}),
        ("| t | u |\n|---|---|\n| 1 | 2 |\n| 3 | 4 |\n", {"t": [1, 3], "u": [2, 4]}),
        ("pendulum angle\n----\n12\n13\n", {"pendulum angle": [12, 13]}),
        ("Время;Сила тока\n1;2\n3;4\n".encode("cp1251"), {"Время": [1, 3], "Сила тока": [2, 4]}),
        (b"t,\xb5\n1,\x962\n", {"t": [1], "\u00b5": [-2]}),
    ],
)
def test_untidy_files_need_no_option(read, content, expected):
    table = read(content)
    assert_holds(table.astype(object).where(table.notna(), NAN), expected)


@pytest.mark.parametrize(
    ("content", "line", "option", "expected"),
    [
        ("t\tu\n1\t1,234\n2\t2,500\n", 2, {"decimal": ","}, {"t": [1, 2], "u": [1.234, 2.5]}),
        ("t\tu\n1\t1,234\n2\t2,500\n", 2, {"decimal": "."}, {"t": [1, 2], "u": [1234, 2500]}),
        ("t;u\n1;7\n2;2.500\n", 3, {"decimal": ","}, {"t": [1, 2], "u": [7, 2500]}),
        ("t;u\n0,5;7\n2;2.500\n", 3, {"decimal": ","}, {"t": [0.5, 2], "u": [7, 2500]}),
        ("u\n0,25\n1,5\n", 2, {"decimal": ","}, {"u": [0.25, 1.5]}),
        ("1,25\n2,5\n", 1, {"delimiter": ","}, {0: [1, 2], 1: [25, 5]}),
        ("day,0.5\n1,2.5\n2,3\n", 1, {"header": 1}, {"day": [1, 2], "0.5": [2.5, 3]}),
        (",0.5\n1,2.5\n2,3\n", 1, {"header": False}, {0: [NAN, 1, 2], 1: [0.5, 2.5, 3]}),
        ("Rate,100\n1,2.5\n2,3\n", 1, {"skip": 1}, {0: [1, 2], 1: [2.5, 3]}),
        ("1 2 3\n4 5 6\nt u\n1 2\n3 4\n5 6\n", 1, {"skip": 2}, {"t": [1, 3, 5], "u": [2, 4, 6]}),
        ("t,u\n1,2\n3,4\nend\n", 4, {"footer": 1}, {"t": [1, 3], "u": [2, 4]}),
        ("n,u\na,2\nb,4\nTotal,6\n", 4, {"footer": 1}, {"n": ["a", "b"], "u": [2, 4]}),
        ("t,u\n1,2\n2,ERR\n3,4\n", 3, {"missing": "ERR"}, {"t": [1, 2, 3], "u": [2, NAN, 4]}),
        ("n,u\n1,2\nB,3\n3,4\n", 3, {"text": "n"}, {"n": ["1", "B", "3"], "u": [2, 3, 4]}),
    ],
)
def test_an_error_names_the_line_and_the_option_that_settles_it(
    read, content, line, option, expected
):
    with pytest.raises(bi.InputError, match=f"table.txt: Line {line} ") as caught:
        read(content)
    ((name, value),) = option.items()
    assert f"{name}={value!r}" in str(caught.value)
    assert_holds(read(content, **option), expected)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("row", [0, 2, 4])
@pytest.mark.parametrize(
    "damage",
    [
        ["1.5", "oops"],
        ["x1", "2.5"],
        ["1.5"],
        ["1.5", "2.5", "3.5"],
        ["1.5", "<0.1"],
        ["1.5", "1.2.3"],
        ["1.5", "10\u00b2"],
    ],
)
def test_a_damaged_row_is_never_dropped_or_misread(read, delimiter, header, row, damage):
    rows = [[f"{i}.5", f"{i}.25"] for i in range(5)]
    rows[row] = damage
    with pytest.raises(bi.InputError, match=r"Line \d"):
        read("\n".join(delimiter.join(cells) for cells in [["t", "u"]] * header + rows))


def test_unquoted_decimal_commas_do_not_become_columns(read):
    with pytest.raises(bi.InputError, match="Line 1 has 2 names, but line 2 has 3"):
        read("t,u\n1,0,28\n2,0,61\n")


def test_a_numeric_code_for_missing_values_matches_any_spelling(read):
    assert_holds(read("u\n1\n-999.00\n", missing=-999), {"u": [1, NAN]})


def test_units_are_kept_apart(read):
    assert read("t,u,n\n(s),m/s,-\n1,2,3\n").attrs["units"] == {"t": "s", "u": "m/s", "n": "-"}


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-02-01 00:00", "2024-02-13 14:30"),
        ("2024/02/01", "2024/02/13 14:30:00"),
        ("01/02/2024", "13/02/2024 14:30"),
        ("2/1/2024 12:00 AM", "2/13/2024 2:30 PM"),
        ("01.02.24 00:00", "13.02.24 14:30"),
        ('"1 Feb 2024"', '"13 Feb 2024 14:30"'),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", " "])
def test_dates(read, dates, delimiter):
    table = read(f"t{delimiter}u\n{dates[0]}{delimiter}1.5\n{dates[1]}{delimiter}2.5\n")
    assert table["t"].tolist() == [pd.Timestamp(2024, 2, 1), pd.Timestamp(2024, 2, 13, 14, 30)]


def test_doubtful_dates(read):
    content = "t,u\n01/02/2024,1\n03/02/2024,2\n"
    with pytest.raises(bi.InputError, match=r"Line 2 .* day_first=True"):
        read(content)
    assert read(content, day_first=True)["t"].dt.day.tolist() == [1, 3]
    assert read(content, day_first=False)["t"].dt.month.tolist() == [1, 3]
    for second in ("02/14/2024", "30/02/2024", "14/02/2024 10:00Z"):
        with pytest.raises(bi.InputError, match="Line 3"):
            read(f"t,u\n13/02/2024,1\n{second},2\n")


def test_zones_and_times_of_day(read):
    table = read("t,c\n2024-03-31T01:30+01:00,9:15\n2024-03-31T03:30+02:00,09:15:30.5\n")
    assert [table[k].diff()[1].total_seconds() for k in "tc"] == [3600, 30.5]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes of", pd.Timestamp(2024, 1, 1)])
    first = book.create_sheet("first")
    for row in (["t", "u"], [1.234, "0,5"], [2, "1,5"]):
        first.append(row)
    book.save(path)
    assert_holds(bi.read_table(path, decimal=","), {"t": [1.234, 2], "u": [0.5, 1.5]})
    book.copy_worksheet(first)["A3"] = "=A2+1"
    book.save(path)
    with pytest.raises(bi.InputError, match="sheet='first'"):
        bi.read_table(path)
    assert bi.read_table(path, sheet=2).shape == (2, 2)
    with pytest.raises(bi.InputError, match="A3 holds a formula"):
        bi.read_table(path, sheet="first Copy")


@pytest.mark.parametrize("number_format", ["General", "yyyy-mm-dd", "[h]:mm"])
@pytest.mark.parametrize("writer", ["write_formula", "write_array_formula"])
def test_a_placeholder_is_not_taken_for_a_formulas_result(tmp_path, writer, number_format):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        page = book.add_worksheet()
        page.write_column("A1", ["t", 0, 2])
        page.write_column("B1", ["u", 5])
        style = book.add_format({"num_format": number_format})
        getattr(page, writer)("B3" if writer == "write_formula" else "B3:B3", "=A3*2", style)
    with pytest.raises(bi.InputError, match="B3 holds a formula that was never calculated"):
        bi.read_table(tmp_path / "book.xlsx")


@pytest.mark.parametrize(("calculated", "result"), [(False, 4), (True, 0)])
def test_true_zeros_and_stored_results_are_read(tmp_path, calculated, result):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.calc_on_load = not calculated  # A spreadsheet program clears it when it saves.
        page = book.add_worksheet()
        page.write_column("A1", ["t", 0, 2])
        page.write_column("B1", ["u", 5])
        page.write_formula("B3", f"=A3*{result / 2}", None, result)
    assert_holds(bi.read_table(tmp_path / "book.xlsx"), {"t": [0, 2], "u": [5, result]})


def long_lines(delimiter=",", decimal="."):
    numbers = np.random.default_rng(0).normal(size=(3000, 2)) * 10.0 ** np.array([0, -12])
    form = Form(delimiter, decimal)
    return numbers, [delimiter.join(map(form.number, row)) for row in numbers]


@pytest.mark.parametrize(
    ("delimiter", "decimal"), [(",", "."), (";", ","), ("  ", "."), ("\t", ".")]
)
def test_a_long_regular_file_is_exact_without_the_careful_reader(
    read, monkeypatch, delimiter, decimal
):
    numbers, lines = long_lines(delimiter, decimal)
    monkeypatch.delattr(reader.Reader, "table")
    table = read("\r\n".join([*TITLES, f"t{delimiter}u", *lines]))
    np.testing.assert_array_equal(table[["t", "u"]], numbers)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("late", ["1", "1|2|3", "1|oops", "t|u", "True|False", "1_0|2"])
def test_damage_late_in_a_long_file_is_found(read, delimiter, late):
    _, lines = long_lines(delimiter)
    lines[2500] = late.replace("|", delimiter)
    with pytest.raises(bi.InputError, match="Line 2501"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("late", "expected"),
    [("1D2,\u22123", [[100, -3]]), ("1,", [[1, NAN]]), ("# note", []), (",", [])],
)
def test_oddities_late_in_a_long_file_are_read(read, late, expected):
    numbers, lines = long_lines()
    table = read("\n".join([*lines[:2500], late, *lines[2500:]]))
    np.testing.assert_array_equal(table, [*numbers[:2500], *expected, *numbers[2500:]])


def test_a_long_file_with_dates_words_and_a_column_that_starts_late(read):
    times = pd.date_range("2024-01-01", periods=3000, freq="min")
    rows = [f"{time},site {i % 3},{i}.5,{'' if i < 2500 else i}" for i, time in enumerate(times)]
    table = read("\n".join(["t,where,u,v", *rows]))
    assert table["t"].tolist() == times.tolist()
    assert table.iloc[-1].tolist()[1:] == ["site 2", 2999.5, 2999]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("t,u\n", {}, "no rows of numbers"),
        (b"\x1f\x8b\x08", {}, "compressed"),
        (bytes(range(256)), {}, "not text"),
        (b"PK\x03\x04junk", {}, "not a readable xlsx"),
        ("1 2", {"encoding": "klingon"}, "no encoding"),
        ("1 2", {"decimal": ";"}, "decimal must"),
        ("1 2", {"header": 0}, "counted from 1"),
        ("1 2", {"sheet": 1}, "no sheets"),
        ("1 2", {"skip": 5}, "no rows"),
        ("1 2", {"delimeter": ","}, "Did you mean 'delimiter'"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(bi.InputError, match=message):
        read(content, **options)


def test_bad_paths(tmp_path):
    for path, message in (
        (tmp_path, "folder"),
        (tmp_path / "no", "No such file"),
        (3, "path must"),
    ):
        with pytest.raises(bi.InputError, match=message):
            bi.read_table(path)


def test_size_limit_holds_for_text_and_for_an_unpacked_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "LARGEST", 1000)
    (tmp_path / "big.csv").write_text("1,2\n" * 300)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2000)
    for path in tmp_path.iterdir():
        with pytest.raises(bi.InputError, match="the limit is"):
            bi.read_table(path)


@pytest.mark.parametrize(
    ("name", "skipped", "delimiter", "first"),
    [
        ("crosshole-radar/AM13_data.eas", 8, None, 0),
        ("pumping-test/piezometer_h30.txt", 1, None, "time (min)"),
        ("pumping-test/piezometer_h90.txt", 1, None, "time (min)"),
        ("soil-temperature/MC11_1993.converted.csv", 1, ",", "YEAR"),
        ("torsion-pendulum/LUTHER.DAT", 25, None, "Y"),
    ],
)
def test_measured_files_load_as_they_are(reference, name, skipped, delimiter, first):
    path = reference / "measured" / name
    table = bi.read_table(path)
    expected = np.genfromtxt(path, skip_header=skipped, delimiter=delimiter, ndmin=2)
    np.testing.assert_array_equal(table, expected)
    assert table.columns[0] == first


def test_nist_files_load_as_they_are(reference):
    paths = sorted(reference.glob("nist-*/*.dat"))
    assert paths
    for path in paths:
        table = bi.read_table(path)
        np.testing.assert_array_equal(table, np.loadtxt(path, skiprows=60), err_msg=path.name)
        assert table.columns[0] == "y"


@pytest.mark.parametrize(
    "late", ["2024", "2024-13-01 00:00:00", "2024-01-05 00:00:00+01:00", "now"]
)
def test_a_bad_date_late_in_a_long_file_is_found(read, late):
    rows = [f"{time},1.5" for time in pd.date_range("2024-01-01", periods=3000, freq="min")]
    rows[2500] = f"{late},1.5"
    with pytest.raises(bi.InputError, match="Line 2501"):
        read("\n".join(rows))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_a_long_file_keeps_every_row_whatever_its_line_ends(read, newline):
    numbers, lines = long_lines()
    content = newline.join(["", "", "junk,1", "", "t,u", *lines, "end", ""])
    np.testing.assert_array_equal(read(content, skip=3, footer=1), numbers)
    np.testing.assert_array_equal(read(content.replace("end", "")), numbers)
