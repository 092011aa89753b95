"""A table that is wrong or in doubt gets a message with the place, the cause and the cure."""

import datetime
import io
import zipfile

import pytest

from cohortsim.errors import InputError
from cohortsim.tables import TableFile, read_life_table
from tests.tables.samples import SHREW, file, workbook

TWO_SEXES = "sex,age,lx / f,0,1 / f,1,0 / m,0,1 / m,1,0"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("age,lx", {}, "no rows of numbers"),
        ("age,weight / 0,1 / 1,3", {}, "survival.*--column lx=NAME.*'weight'"),
        ("age,population / 0,5 / 1,9 / 2,3", {}, "describe survival"),
        ("stage,lx / egg,1 / larva,0.5", {}, "no column holds the ages"),
        ("age,lx / 0,1 / 1,0.5 / 2,0.6", {}, "row 4, column 'lx': survivorship rises"),
        ("age,survival / 0,1 / 1,0.5 / 2,0.6", {}, "row 4.*survivorship rises"),
        ("age,lx / 0,1 / 1,0.5 / 2,#REF!", {}, "row 4.*#REF!"),
        ("age,lx / 0+,1 / 1,0.5 / 2,0", {}, "row 2.*overlaps"),
        ("age,qx / 0,0.5 / 1,1.2 / 2,1", {}, "row 3, column 'qx'.*above 1"),
        ("age,px / 0,0.5 / 1,1.2 / 2,0", {}, "row 3, column 'px'.*above 1"),
        ("age,lx,mx / 0,1,0 / 1,0.5,-2", {}, "row 3, column 'mx'.*negative"),
        ("age,lx / 0,1 / 1, / 2,0.2 / 3,0", {}, "row 3, column 'lx': the cell is empty"),
        ("age,lx / 0,1 / 1,about half / 2,0", {}, "row 3.*'about half' is not a number"),
        ("age,lx / 0,1 / 1,0.5 / 2,inf", {}, "row 4.*not a number"),
        ("age,lx,bx / 0,1,0 / 1,.5,2 / 2,.2, / 3,.1,2", {}, "row 4, column 'bx'"),
        ("age,lx,bx / 0,1,0 / 1,.5,2 / 2,.2,#REF!", {}, "row 4, column 'bx'.*#REF!"),
        ("age,lx / 0,1 / 1e99,0.5 / 2,0.6", {}, "row 3.*'1e99' is not an age"),
        ("age,lx / 0,1 / one,0.5 / 2,0", {}, "row 3.*'one' is not an age"),
        ("age,lx / 0,1 / 1,0.5 / older,0.2", {}, "row 4.*'older' is not an age"),
        ("age,lx / 0,1 / 1,0.5 / 1,0.4 / 2,0", {}, "row 4.*also in row 3"),
        ("age,lx / 0-4,1 / 5-9,0.5 / 15-19,0.2", {}, "row 4.*ages between are missing"),
        ("age,lx / 0,1 / 04-Jan,0.9 / 09-May,0.8 / 15-19,0.7", {}, "row 3.*turned an age range"),
        ("age,lx / 0,1 / 1/4/2024,0.9 / 5-9,0.8", {}, "row 3.*is a date"),
        ("age,lx / 0,1 / 45295,0.9 / 15-19,0.8", {}, "row 3.*is a date"),
        ("age,lx / 0-4,1 / 5-9,0.9 / Oct-14,0.8", {}, "row 4.*is a date"),
        ("age,lx / 0,1 / 1,0,5 / 2,0,25", {}, "row 3 has 3 cells"),
        ("age;lx / 0;1.250 / 1;900", {}, "1250 or a little over 1.*--decimal"),
        ("age;lx / 0;1 / 1;0,5 / 2;0.25", {}, "row 4.*decimal comma"),
        ("age,death_rate / 0,0.1 / 10+,0", {}, "row 3.*would live for ever"),
        ("age,death_rate / 0,120 / 1,45 / 2,300", {}, "--per 1000"),
        ("age,lx,qx / 0,1,0.11 / 1,0.55,0.15 / 2,0.25,1", {}, "disagree.*--column lx=lx"),
        ("age,lx,mx / 0,1,0.4 / 1,0.5,1.2 / 2,0.25,1", {}, "--column fecundity=mx"),
        ("x,nx,Fx / 0,240,0 / 1,120,180 / 2,48,192", {}, "each survivor, or of all in 'nx'"),
        ("age,qx / <1,NA / 1-4,0.5 / 5+,1", {}, "row 2, column 'qx'"),
        ("age,survival / 1,0.8 / 2,0.5 / 3,0.1", {}, "--column lx=survival"),
        (TWO_SEXES, {}, "2 tables.*'f', 'm'.*--select sex=f"),
        (TWO_SEXES, {"select": {"sex": "x"}}, "no row has 'x'.*Values: f, m"),
        (TWO_SEXES, {"select": {"sexx": "f"}}, "no column 'sexx'.*Did you mean 'sex'"),
        ("age,lx,lx / 0,1,1 / 1,0.5,0.4 / 2,0,0", {}, "--select table=1"),
        (SHREW, {"columns": {"lx": "lxx"}}, "no column 'lxx'. Did you mean 'lx'"),
        (SHREW, {"columns": {"fecundty": "mx"}}, "Did you mean 'fecundity'"),
        (SHREW, {"selct": {}}, "no option 'selct'. Did you mean 'select'"),
        (SHREW, {"select": "female"}, "select cannot be 'female'.*For example"),
        (SHREW, {"breeding": "often"}, "'pulse' or 'flow'"),
        (SHREW, {"encoding": "klingon"}, "no text encoding 'klingon'"),
        (SHREW, {"sheet": "Data"}, "has no sheet"),
        ("âge,lx / 0,1", {"encoding": "ascii"}, "line 1 is not in the encoding ascii"),
        ("%PDF-1.4", {}, "this is a PDF"),
        ("PK\x03\x04 cut short", {}, "workbook is damaged"),
    ],
)
def test_the_message_names_the_file_and_the_cause(text, options, message):
    with pytest.raises(InputError, match=f"^table.csv: .*{message}"):
        read_life_table(file(text), **options)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "shrews.csv").write_text(SHREW)
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'shrews\.csv'"):
        read_life_table(tmp_path / "shrew.csv")
    with pytest.raises(InputError, match="cannot be read"):
        read_life_table(tmp_path)


def test_faults_in_a_workbook_name_the_sheet():
    book = workbook(Data=[["age", "lx"], [0, 1], [datetime.date(2024, 1, 4), 0.9], ["15-19", 0.8]])
    with pytest.raises(InputError, match=r"sheet 'Data': row 3.*is a date"):
        read_life_table(book)
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read_life_table(book, sheet="Dat")


@pytest.mark.parametrize("last", [[2, 0.2, "=8/2"], [2, "=1/5", "=4"], ["=A3+1", 0.2, 4]])
def test_a_formula_saved_without_its_value_is_not_an_empty_cell(last):
    book = workbook(Data=[["age", "lx", "mx"], [0, 1, 0], [1, 0.5, 1.5], last])
    with pytest.raises(InputError, match=r"row 4.*formula has no value"):
        read_life_table(book)


@pytest.mark.parametrize("name", ["FILE_BYTES", "TABLE_CELLS"])
def test_limits_say_how_to_raise_them(name, monkeypatch, tmp_path):
    monkeypatch.setenv(f"COHORTSIM_MAX_{name}", "10")
    (tmp_path / "shrews.csv").write_text(SHREW)
    for source in (tmp_path / "shrews.csv", workbook(Data=[range(6), range(6)])):
        with pytest.raises(InputError, match=f"COHORTSIM_MAX_{name}"):
            read_life_table(source)


def test_a_zip_bomb_is_not_unpacked():
    stream = io.BytesIO(workbook(Data=[["age", "lx"], [0, 1], [1, 0]]).data)
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(10_000_000))
    with pytest.raises(InputError, match=r"zip bomb.*COHORTSIM_MAX_FILE_BYTES"):
        read_life_table(TableFile("bomb.xlsx", stream.getvalue()))
