"""Compressed files are read, and the error for an unsupported format names that format."""

import bz2
import contextlib
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from apportion.deploy import InputError, load
from apportion.inputs.reading import files
from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.reading.table import Table

from support import workbook

CSV = b"name,size\na,1\n"


def rows(data):
    Path("t").write_bytes(data)
    table = Table(files.read_bytes(Path("t")), Path("t"), ReadOptions(), ["name", "size"], [].append)
    return [cells for _, cells in table.rows]


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(*names):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, CSV)
    return file.getvalue()


def database():
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table t (a)")
        return connection.serialize()


def test_a_table_may_be_packed_with_gzip():
    in_two_parts = gzip.compress(CSV[:7]) + gzip.compress(CSV[7:])
    book = gzip.compress(workbook([["name", "size"], ["a", 1]]))
    assert rows(gzip.compress(CSV)) == rows(in_two_parts) == rows(book) == [["a", "1"]]


def test_a_scenario_and_its_table_may_be_packed():
    text = """algorithm = "one-bit-price"
    servers = [{ name = "s", capacity = { cpu = 1 } }]
    agents = [{ table = "agents.csv.gz", cost = "size * cpu^2" }]"""
    for name, content in {"agents.csv.gz": CSV, "case.toml.gz": text.encode()}.items():
        Path(name).write_bytes(gzip.compress(content))
    assert load("case.toml.gz").tables == {"agents.csv.gz": CSV}


def test_a_scenario_in_another_format_is_named():
    Path("case.toml").write_text('{"algorithm": "aimd"}')
    with pytest.raises(InputError, match="The file is JSON"):
        load("case.toml")


def test_the_limit_on_a_file_holds_once_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 2**20)
    Path("t").write_bytes(gzip.compress(bytes(2**20)))
    assert len(files.read_bytes(Path("t"))) == 2**20
    with pytest.raises(InputError, match="would unpack to more than the limit of 1 MiB"):
        rows(gzip.compress(bytes(2**20 + 1)))


FORMATS = {
    "gzip file that is damaged or cut short": gzip.compress(CSV)[:-5],
    "gzip twice. Unpack": gzip.compress(gzip.compress(CSV)),
    "zip archive. Unpack": zipped("t.csv"),
    "tar archive. Unpack": gzip.compress(tarfile.TarInfo("t.csv").tobuf()),
    "bzip2": bz2.compress(CSV),
    "xz. Unpack": lzma.compress(CSV),
    "lzma": lzma.compress(CSV, lzma.FORMAT_ALONE),
    ".ods. Save": zipped("mimetype", "content.xml"),
    ".xlsb": zipped("[Content_Types].xml", "xl/workbook.bin"),
    "Word": zipped("[Content_Types].xml", "word/document.xml"),
    "SQLite database. Export": database(),
    "MATLAB .mat": written(lambda file: scipy.io.savemat(file, {"a": 1})),
    "NumPy": written(lambda file: np.save(file, [1])),
    "pickle": pickle.dumps({"a": 1}),
    "Parquet": b"PAR1\x15\x04\x15\x10\0PAR1",
    "PDF": b"%PDF-1.7\n1 0 obj\n",
    "but JSON. Export": b'[\n {"name": "a", "size": 1}\n]',
    "JSON": '[["name", "size"],\n["a", 1]]'.encode("utf-16"),
    "XML": b"<rows>\n<row name='a'/>\n</rows>",
    "HTML": b"\n<!DOCTYPE html>\n<html>",
    "git lfs pull": b"version https://git-lfs.example/spec/v1\nsize 5\n",
}


@pytest.mark.parametrize("named", FORMATS)
def test_a_format_that_is_not_read_is_named(named):
    with pytest.raises(InputError, match=named):
        rows(FORMATS[named])


@pytest.mark.parametrize(
    "top",
    ["PAR1,PAR2", "BZh1,b", "[name],[size]", "<name>,<size>", '{"made": 1}\nname,size', "[1] A title\nname,size"],
)
def test_a_table_that_only_begins_like_another_format_is_read(top):
    assert rows(f"{top}\na,1\n".encode()) == [["a", "1"]]
