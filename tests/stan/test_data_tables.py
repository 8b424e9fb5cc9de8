"""Tables as spreadsheets save them give the clean file's data, or a message with the cause."""

import json

import pytest
from support import assert_within, zerovar_command

from zerovar.files.datasets import read_dataset
from zerovar.stan.data import read_data, stan_json
from zerovar.stan.program import Program

CLEAN = "name,g,y\nAnna,1,1.5\nBjörn,2,-2.25\nChloé,2,1200\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
BLOCK = "int N; array[N] int g; vector[N] y;"


def read(tmp_path, content, block=BLOCK):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return json.loads(stan_json(Program("m", f"data {{ {block} }}"), read_data(tmp_path / "t.csv")))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("-", "\N{EN DASH}").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace("name,g,y", "NAME, G ,Y"),
        CLEAN.replace("Anna", '"An\n\nna, ""A"""'),
        CLEAN.replace("\n", ",\n") + ",,,\n",
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace(",1,", ",1.0,"),
        CLEAN.replace("1.5", '"1,5"').replace("-2.25", '"-2,25"'),
        SEMICOLONS,
        SEMICOLONS.replace("1200", "1.200,0"),
        SEMICOLONS.replace("1200", "1\N{NO-BREAK SPACE}200"),
        "sep=;\n" + SEMICOLONS,
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Weights; autumn 2024\n" + CLEAN,
        "Weights, in g;;\n;;\n" + SEMICOLONS,
        "Exported,2024-01-01\nRows,3\n\n" + CLEAN,
        "Who,Measured,\n" + CLEAN,
        CLEAN + "Total,5,1199.25\n",
        CLEAN + "Grand total:,,1199.25\nMean,1.67,399.75\n",
        SEMICOLONS + "Summe;5;1199,25\n",
        '"g" "y"\n"1" 1 1.5\n"2" 2 -2.25\n"3" 2 1200\n',
        '"","g","y"\n"1",1,1.5\n"2",2,-2.25\n"3",2,1200\n',
        CLEAN.replace("name,", "2024,"),
        CLEAN.replace("Anna", "total").replace("Chloé", "total"),
    ],
)
def test_variants_give_the_clean_data(tmp_path, content):
    assert read(tmp_path, content) == {"N": 3, "g": [1, 2, 2], "y": [1.5, -2.25, 1200]}


@pytest.mark.parametrize(
    ("content", "y"),
    [
        ("y\n1,5\n2\n-0,25\n", [1.5, 2, -0.25]),
        ("Weights\ny\n1\n2\n3\n", [1, 2, 3]),
        ("My weights\n\ny\n4\n", [4]),
        ("Weights,autumn\n\nname,y\na,1\nb,2\n", [1, 2]),
        ("x;y\n0,5;1,250\n1;2,500\n", [1.25, 2.5]),
        ("x;y\n1;1.250\n2;2.500\n", [1.25, 2.5]),
        ("x,y\nNA,1\nn/a,2\n", [1, 2]),
        ("y\nTRUE\nFALSE\n", [1, 0]),
    ],
)
def test_narrow_tables(tmp_path, content, y):
    assert read(tmp_path, content, "int N; vector[N] y;") == {"N": len(y), "y": y}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "Total,9,99\n", "line 5: the row is labelled 'Total'"),
        (CLEAN + "SD,0.6,693\n", "line 5: the row is labelled 'SD'"),
        (CLEAN + ",5,1199.25\n", "line 5: the row is the sum"),
        (CLEAN + "Yhteensä,5,1199.25\n", "line 5: the row is the sum"),
        (CLEAN.replace("Chloé", "Subtotal,3,-0.75\nChloé"), "line 4: .* adds up other rows"),
        (CLEAN.replace("Anna", "Total,5,1199.25\nAnna"), "line 2: .* adds up other rows"),
        ("g;y\n1;1,250\n2;2,500\n", "line 2, column y: '1,250' is ambiguous"),
        ("g;y\n1;980\n2;1.250\n", "line 3, column y: '1.250' is ambiguous"),
        ("g;y\n1;1,5\n2;2.5\n", "ambiguous"),
        (CLEAN.replace("1.5", ""), "line 2, column y: the cell is empty"),
        (CLEAN.replace("1.5", "NA"), "line 2, column y: 'NA' marks a missing value"),
        (CLEAN.replace("1.5", "1_5"), "'1_5' is not a number"),
        (CLEAN.replace("Anna", '"A\nB"').replace("1200", "#DIV/0!"), "line 5, column y: '#DIV"),
        (CLEAN.replace("Anna", ",count,kg\nAnna"), "line 2, column g: 'count' is not a number"),
        (CLEAN.replace("1.5", "1,5"), "line 2: 4 values under 3"),
        ('g,y,name\n1,2,"a\n3,4,b\n', "line 2: a quote is not closed"),
        (CLEAN.replace("g,y", "g,weight"), "declares y.*line 1 of .* names: 'name', 'g', 'weight'"),
        (CLEAN.replace("name", "y"), "two columns named 'y'"),
        ("g,y\n", "at least one row"),
        ("", "at least one row"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content)


def test_letter_case_never_gives_one_column_to_two_variables(tmp_path):
    assert read(tmp_path, "N,Y\n5,1\n7,2\n", "int N; array[N] int n;") == {"N": 2, "n": [5, 7]}
    with pytest.raises(ValueError, match="declares X"):
        read(tmp_path, "x\n5\n7\n", "vector[2] x; vector[2] X;")
    with pytest.raises(ValueError, match="could both be ab"):
        read(tmp_path, "Ab,AB\n5,1\n7,2\n", "vector[2] ab;")


def test_a_study_reads_the_same_variants(tmp_path):
    (tmp_path / "t.csv").write_text("Title\n" + SEMICOLONS.upper(), encoding="cp1252")
    assert read_dataset(tmp_path / "t.csv", "y")[0].tolist() == [1.5, -2.25, 1200]
    with pytest.raises(ValueError, match="line 3, column NAME"):
        read_dataset(tmp_path / "t.csv", "name")


@pytest.mark.parametrize("table", ['name,y\n"a\nb",1\nc,3\n', "name,y\na,1\nb,3\nTotal,4\n"])
def test_the_command_finds_the_mean_of_the_data_rows(tmp_path, table):
    model, data = tmp_path / "m.stan", tmp_path / "d.csv"
    model.write_text("data{int N; vector[N] y;} parameters{real mu;} model{y~normal(mu,1);}")
    data.write_text(table)
    options = ["--draws", 100, "--cores", 1, "--engine", "embedded", "--out", tmp_path / "out"]
    assert zerovar_command("run", model, "--data", data, *options) == 0
    row = (tmp_path / "out" / "summary.csv").read_text().splitlines()[1]
    assert_within(*map(float, row.split(",")[1:3]), 2)
