import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sweep
from sweep.errors import InputError, ParseError, SweepWarning
from sweep.tables import bulk, delimited, workbook
from sweep.tables import reading as table

MODEL = sweep.Model(lambda t, y, p: y, ["N", "P"], {"x": 0, "alpha": 0, "m": [0, 0]})
CLEAN = "site,x,alpha\nMüller Bach,0.25,-1.5\nFen,1200.5,0.125\nRidge,3,2e-3\n"
EXPECTED = {
    "site": ["Müller Bach", "Fen", "Ridge"],
    "x": [0.25, 1200.5, 3],
    "alpha": [-1.5, 0.125, 0.002],
}
ALIGNED = CLEAN.replace(",", "   ").replace("Müller Bach", '"Müller Bach"')
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, model=MODEL, **options):
        path = tmp_path / "sites.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sweep.read_table(path, model=model, **options).to_dict("list")

    return read


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "old Mac": CLEAN.replace("\n", "\r").replace("ü", "u\u0308"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "thin spaces": EUROPEAN.replace("1200", "1\u202f200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "declared": "sep=;\n" + EUROPEAN,
    "spaces": CLEAN.replace(",", " , ").replace("Fen", ' "Fen" ').replace("r B", "r\xa0B"),
    "aligned": ALIGNED,
    "title": "Sites of 2024, north\n\n" + CLEAN,
    "padded title": "Survey;;\nYear:;2024;\n;;\n" + EUROPEAN,
    "comments": '# a "note, or, two\n' + CLEAN.replace("Fen,", "# moved\nFen,"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "units": CLEAN.replace("alpha\n", "alpha\n,(km),[-]\n"),
    "two files joined": CLEAN.replace("Ridge", "site,x,alpha\nRidge"),
    "NumPy": "# made by savetxt\n# " + CLEAN,
    "NumPy's spaces": "# site, x, alpha\n" + ALIGNED.partition("\n")[2],
    "NumPy's commas": "# site x alpha\n" + CLEAN.partition("\n")[2],
    "marked header": "Survey\n#" + CLEAN,
    "MATLAB": "% Sites of 2024\n%\n% " + ALIGNED,
    "MATLAB's commas": "%" + CLEAN,
    "a comment as wide as the header": "# a, b, c\n" + CLEAN.replace("Fen,", "% d, e, f\nFen,"),
    "fenced": f"Here it is, as CSV:\n```csv\n{CLEAN}```\nGood luck, 2 all\n",
    "closing fence": CLEAN + "```",
    "Markdown": "".join(
        f"| {line.replace(',', ' | ')} |\n"
        for line in CLEAN.replace("alpha\n", "alpha\n:--,---,--:\n").splitlines()
    ),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("model", [MODEL, None], ids=["model", "no model"])
@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_save_them(name, model, read):
    assert read(VARIANTS[name], model) == EXPECTED


def test_names_take_the_spelling_of_the_parameters(read):
    assert list(read(" X ,Α,M [0],Site Name\n1,2,3,a")) == ["x", "alpha", "m[0]", "Site Name"]
    assert list(read("X,x\n1,2")) == ["X", "x"]
    with pytest.raises(InputError, match="Two columns"):
        read("Alpha,ALPHA\n1,2")


def test_code_pages(read):
    with pytest.warns(SweepWarning, match="Windows-1252: line 2 is 'Müller"):
        assert read(CLEAN.encode("cp1252")) == EXPECTED
    polish = CLEAN.replace("Müller Bach", "Białowieża").encode("cp1250")
    with pytest.raises(ParseError, match="line 2: the file is not UTF-8"):
        read(polish)
    assert read(polish, encoding="cp1250")["site"][0] == "Białowieża"


def test_missing_cells_and_labels_that_look_like_something_else(read):
    found = read("id,country,x,alpha\n007,NA,NA,1\n12,ZA,#N/A,2\n#3,-,,3\n4,BW,0.5")
    assert found["id"] == ["007", "12", "#3", "4"]
    assert found["country"] == ["NA", "ZA", "-", "BW"]
    np.testing.assert_equal([found["x"], found["alpha"]], [[np.nan] * 3 + [0.5], [1, 2, 3, np.nan]])
    assert read("id,x\n007,1\n008,2")["id"] == ["007", "008"]


def test_one_column(read):
    assert read("x\n0,5\n1,25") == read("Sites\n\nx\n0.5\n1.25") == {"x": [0.5, 1.25]}
    assert read("site name\tx\na b\t1") == {"site name": ["a b"], "x": [1]}


def test_another_column_or_an_option_settles_the_decimal_mark(read):
    assert read("x;alpha\n1,234;0,5")["x"] == [1.234]
    assert read("x;alpha\n1.234;0,5")["x"] == [1234]
    assert read("x;alpha\n1.234;2", decimal=".")["x"] == [1.234]
    assert read("x,alpha\n1.234,2")["x"] == [1.234]


def test_a_total_is_not_a_site(read):
    with pytest.warns(SweepWarning, match="line 5: the row 'Total' is left out"):
        assert read(CLEAN + "Total,1203.75,\n") == EXPECTED


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        (",a,1,1\n,b,2,1\n,c,6,1\n,Total,9,3", "abc"),
        ("1,a,1,1\n2,b,2,1\nTOTAL:,,3,2", "ab"),
        ("0,Total,3,2\n1,a,1,1\n2,b,2,1", "ab"),
        (",a,1,1\n,b,2,1\n,c,7,1\n,Sum (n=3),10,3\n,Mean,3.33,1\n,SD,3.2,0", "abc"),
        (",a,1,1\n,b,2,1\n,North total,3,2\n,c,4,1\n,d,5,1\n,Subtotal,9,2\n,Total,12,4", "abcd"),
        (",a,1,1\n,b,2,1\n,,3,Total", "ab"),
        (",a,1,1\n,b,2,1\n,All sites,3,2", "ab"),
        (",a,1,1\n,Total,1,1", "a"),
    ],
)
def test_summaries_are_found_wherever_they_stand(rows, kept, read):
    with pytest.warns(SweepWarning, match="is left out as a summary"):
        assert read("no,site,x,alpha\n" + rows)["site"] == list(kept)


def test_what_only_sounds_like_a_summary_is_kept(read):
    assert read("case,x\nlow,1\nhigh,3\nmean,2")["x"] == [1, 3, 2]
    with pytest.warns(SweepWarning, match="holds no column's sum"):
        assert read("cull,x\nnone,0\npartial,0.5\ntotal,1")["x"] == [0, 0.5, 1]


@pytest.mark.parametrize(
    "content",
    [
        '"x" "alpha"\n"1" 0.2 0.6\n"2" 0.8 1.4',
        '"x","alpha"\n"7",0.2,0.6\n"3",0.8,1.4',
        '"x" "alpha" "note"\n"1" 0.2 0.6 \n"2" 0.8 1.4 ',
        "x\talpha\n1\t0,2\t0,6\n2\t0,8\t1,4",
        "x alpha\nFen 0.2 0.6\nBog 0.8 1.4",
        '"","x","alpha"\n"1",0.2,0.6\n"2",0.8,1.4',
        "id,x,alpha\n1,0.2,0.6,\n2,0.8,1.4,",
        '"# x","alpha"\n0.2,0.6\n0.8,1.4',
        "site,x,alpha\n# 1,0.2,0.6\n# 2,0.8,1.4",
        "site\tx\talpha\n1\tFen\t0.2\t0.6\n2\tBog\t0.8\t1.4",
        "site,x,alpha\nFen,0.2,0.6\nBog,0.8,1.4\n```\nAnything else?",
        "#,x,alpha\n1,0.2,0.6\n2,0.8,1.4",
        "x,alpha\n0.2,0.6\n#1,1\n% 0.5,1\n  # 3,4\n0.8,1.4",
        "site,x,alpha\n#a1,0.2,0.6\n#b2,0.8,1.4",
        'site,x,alpha\n"#Fen",0.2,0.6\nBog,0.8,1.4',
        "Counts\nx,alpha,2020,2021\n0.2,0.6,3,4\n0.8,1.4,5,6",
    ],
)
def test_row_names_marks_and_years_shift_no_column(content, read):
    found = read(content)
    assert (found["x"], found["alpha"]) == ([0.2, 0.8], [0.6, 1.4])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("site,x\nFen,1\n#Bog,2\nTor,3", "line 3: '#Bog,2' is left out as a comment"),
        ("id,x\n1,1\n# 2,2\n3,3", "line 3: '# 2,2' is left out as a comment"),
        ("x,alpha\n1,0.5\n3,-9999", "line 3: -9999 in column 'alpha'"),
        ("x,alpha\n1,-3.4e+38\n3,0.5", "line 2: -3.4e"),
        ("x,alpha\n1,0.5\n3,999", "999 in column"),
        ("x,alpha\n1,5,\n2,6,", "R's row names"),
        ("X,alpha\n1,5\n2,6\n3,7", "counts 1, 2, 3"),
        ("x alpha b\n1 5 1\n  6 2\n3 7 1", "line 3: a cell is missing"),
    ],
)
def test_what_is_doubtful_is_read_with_a_warning(content, words, read):
    with pytest.warns(SweepWarning, match=words):
        assert read(content)["x"][0] == 1


def test_codes_stay_text_and_measurements_do_not(read):
    def column(name, cells, model=MODEL):
        return read(f"{name},x\n" + "".join(f"{cell},1\n" for cell in cells), model)[name]

    for name, cells in [("a", "1.1 1.10"), ("a", "1.9 1.10 2.1"), ("plot_id", "1.10 2.25 3E1")]:
        assert column(name, cells.split()) == cells.split()
    assert read("plot;x\n1,1;0,2\n1,10;0,3", None)["plot"] == ["1,1", "1,10"]
    assert column("a", ['"2.50"', '"2.75"'], None) == ["2.50", "2.75"]
    assert column("depth", ["1.10", "2.25", "999"]) == [1.1, 2.25, 999]
    assert column("alpha", ["1.1", "1.10"]) == column("alpha", ["1.1", "1.10"], None) == [1.1, 1.1]


def test_a_whole_set_of_numbered_columns_is_an_array(read):
    for names in ("m_2,m_1", "m1,m0", "m.2,m.1", "m(2),m(1)", "m_P,m_N"):
        assert read(f"{names}\n5,7") == {"m[1]": [5], "m[0]": [7]}
    matrix = sweep.Model(lambda t, y, p: y, ["N", "P"], {"A": np.eye(2)})
    assert list(read("A_1_1,A_2_1,A_1_2,A_2_2\n1,2,3,4", matrix))[1] == "A[1,0]"
    assert list(read("x,m_1,m_2,m_3\n1,2,3,4")) == ["x", "m_1", "m_2", "m_3"]


def test_the_positions_of_a_gis_are_no_parameters(read):
    assert list(read("X,Y,Alpha\n512345.1,5612345.5,0.6")) == ["X", "Y", "alpha"]


def outcome(read, content, model):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            found = repr(read(content, model))
        except ParseError as error:
            found = str(error)
    return found, {str(each.message) for each in said}


LATE_LINES = [
    *("", ",,,,", "# note", "  % a,1,1,1,1", "site,no,x,alpha,depth", "#7,1,1,1,1", "a,1"),
    *("a,007,1,1,1", "a,1.10,1,1,1", "a,12345678901234567,1,1,1", "a,1,1,1,1.10", "a,,NA,n/A,-"),
    *(
        "a,1,inf,1,1",
        "a,1,1,True,1",
        "a,1,−1,1 200,1",
        'a,1,"1,5",1,1',
        "a,1,1,1,1,1",
        "NA,1,1,1,1,",
    ),
    *('"a\nb",1,1,1,1', '"a,1,1,1,1', ' "a" ,1, 1 ,1,1', "a,1,-9999,1,1", "Total,,,450,"),
]


@pytest.mark.parametrize("line", LATE_LINES)
def test_a_long_file_is_read_as_a_short_one_is(line, read, monkeypatch):
    rows = [f"s{at},{at},{at / 7!r},1,1.{at % 9 + 1}" for at in range(450)]
    content = "\n".join(["site,no,x,alpha,depth", *rows[:420], line, *rows[420:]])
    style = LATE_LINES.index(line) % 3
    other = [content.replace(",", ";").replace(".", ","), content.replace(",", " "), content][style]
    for text, model in ((content, MODEL), (other, None)):
        monkeypatch.setattr(bulk, "LEAST_BYTES", 10**9)
        by_rows = outcome(read, text, model)
        monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
        assert outcome(read, text, model) == by_rows


def test_pandas_reads_a_long_file_to_the_last_digit(read, monkeypatch, tmp_path):
    monkeypatch.delattr(table, "delimited_rows")
    x = np.random.default_rng(0).lognormal(0, 20, 3000).tolist()
    lines = "".join(f'"a, {at}";{value!r};{at}\r\n' for at, value in enumerate(x))
    found = read("Sites\r\n\r\nsite;X;no\r\n" + lines.replace(".", ","))
    assert found == {"site": [f"a, {at}" for at in range(3000)], "x": x, "no": list(range(3000))}
    frame = sweep.read_table(tmp_path / "sites.csv")
    frame.loc[0, "X"] = 5
    assert frame["X"][0] == 5


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x;alpha\n2;1\n1,234;2", "line 3: '1,234' in column 'x' could be 1234 or 1.234"),
        ("x;alpha\n1.234;2", "decimal="),
        ("x;alpha\n0,5;1\n0.5;2", "another decimal mark"),
        ("x,alpha\n1,2\n\nabout 3,4", "line 4: 'about 3' in column 'x' is not a number"),
        ("x,alpha\n1,2\n50%,4", "'50%'"),
        ("x,alpha\n0,5,0,6\n0,7,0,8", "line 2: there are 4 cells, but 2 names"),
        ("site,x\nFen,0,5\nBog,0,7", "line 2: there are 3 cells, but 2 names"),
        ("x,alpha\n1,5,2\n2,5,3", "line 2: there are 3 cells, but 2 names"),
        ("x\talpha\tnote\n1\t0.2\t0.6\t\n2\t0.8\t1.4\t", "R's row names"),
        ("# x alpha\n0.2 0.6 7\n0.3 0.7 8", "no row of names"),
        ("Fen,0.2\nBog,0.8", "no row of names"),
        ("x,x\n1,2", "two columns are named 'x'"),
        ("1,2\n3,4", "no row of names"),
        ('site,x\n"a,1\nb,2\nc,3', "line 2: a quoted cell does not end"),
        ("site,x\n", "no rows below"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1", "old .xls"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx"),
    ],
)
def test_what_is_not_plain_is_refused_with_its_cause(content, words, read):
    with pytest.raises(ParseError) as caught:
        read(content)
    assert words in str(caught.value)


def test_a_title_as_wide_as_the_header(read):
    content = "Sites, north\nsite,x\na,1"
    with pytest.raises(ParseError, match="line 1 or on line 2"):
        read(content, None)
    assert read(content) == read(content, None, header=2) == {"site": ["a"], "x": [1]}


def test_without_a_model_a_stray_word_is_pointed_out(read):
    with pytest.warns(SweepWarning, match="line 4: 'O.5'"):
        assert read("a,x\n1,1\n1,2\n1,O.5", None)["x"] == ["1", "2", "O.5"]


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    rows = [["Survey"], [], ["site", " X", "Alpha"], ["Müller Bach", 0.25, "−1,5"], []]
    rows += [["Fen", 1200.5, 0.125], ["Ridge", 3, 0.002]]
    path = save_book(tmp_path / "a.xlsx", notes=[["Collected in May"]], sites=rows)
    assert sweep.read_table(path, model=MODEL).to_dict("list") == EXPECTED
    save_book(path, old=[["x"], [1]], new=[["x"], [2]])
    with pytest.raises(ParseError, match="several sheets: old, new"):
        sweep.read_table(path)
    pd.testing.assert_frame_equal(sweep.read_table(path, sheet="New"), pd.DataFrame({"x": [2]}))


def test_a_formula_that_was_never_computed_is_not_a_missing_value(tmp_path):
    path = save_book(tmp_path / "a.xlsx", sites=[["x", "alpha"], [1, 1], [2, "=A3*2"]])
    with pytest.raises(ParseError, match="cell B3"):
        sweep.read_table(path)


def test_limits(read, tmp_path, monkeypatch):
    with pytest.raises(ParseError, match="5,000 columns"):
        read("x," * 6000 + "\n" + "1," * 6000)
    monkeypatch.setattr(workbook, "MOST_UNPACKED", 10**6)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2 * 10**6)
    with pytest.raises(ParseError, match="unpacks past the limit"):
        sweep.read_table(tmp_path / "a.xlsx")
    monkeypatch.setattr(delimited, "MOST_CELLS", 10)
    with pytest.raises(ParseError, match="limit of 10 cells"):
        read(CLEAN)
    monkeypatch.setattr(table, "MOST_BYTES", 10)
    with pytest.raises(ParseError, match="larger than the limit"):
        read(CLEAN)
