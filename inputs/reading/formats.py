"""Recognizes unsupported file formats by their content, so that an error can name the format and give advice."""

import contextlib
import io
import re
import zipfile
from typing import NamedTuple


class Format(NamedTuple):
    """A format's name for use in messages, and advice on how to get a file that can be read."""

    name: str
    advice: str


_UNPACK = "Unpack it, and give the file that it holds"
_REPACK = "Unpack it, or pack it with gzip"
_SAVE = "Save the table as .xlsx or CSV"
_EXPORT = "Export the table as CSV"
_SOURCE = "Give the data that it was made from, such as a CSV file"

ZIP = Format("a zip archive", _UNPACK)
JSON = Format("JSON", "Export the records as CSV, with a header and a row for each")
HTML = Format("an HTML page", "If a download gave it, fetch the raw file. If it shows a table, save that as CSV")

# A signature of plain letters includes enough of the bytes after it that no table's header can match.
_SIGNATURES = {
    rb"PK(?:\x03\x04|\x05\x06|\x07\x08)": ZIP,
    rb"\xd0\xcf\x11\xe0": Format("an .xls workbook or another old Office file", _SAVE),
    rb"\x1f\x8b": Format("packed with gzip twice", "Unpack it once"),
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": Format("packed with bzip2 (.bz2)", _REPACK),
    rb"\xfd7zXZ\0": Format("packed with xz", _REPACK),
    rb"\x5d\0\0[\0-\xff]\0\xff{8}": Format("packed with lzma", _REPACK),
    rb"\x28\xb5\x2f\xfd": Format("packed with Zstandard (.zst)", _REPACK),
    rb"\x04\x22\x4d\x18": Format("packed with LZ4", _REPACK),
    rb"\x1f\x9d": Format("packed with compress (.Z)", _REPACK),
    rb"7z\xbc\xaf\x27\x1c": Format("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": Format("a RAR archive", _UNPACK),
    rb"(?s:.{257})ustar(?:\0|  \0)": Format("a tar archive", _UNPACK),
    rb"PAR1[\0-\x08\x15]": Format("a Parquet file", _EXPORT),
    rb"ARROW1\0|FEA1\0": Format("an Arrow or Feather file", _EXPORT),
    rb"Obj\x01": Format("an Avro file", _EXPORT),
    rb"SQLite format 3\0": Format("an SQLite database", _EXPORT),
    rb"(?s:.{8})DUCK[\0-\xff]\0": Format("a DuckDB database", _EXPORT),
    rb"\0\x01\0\0Standard (?:Jet|ACE) DB": Format("an Access database", _EXPORT),
    rb"MATLAB \d\.\d MAT-file": Format(
        "a MATLAB .mat file", "Save a power case as .m with MATPOWER's savecase, or a table as CSV with writetable"
    ),
    rb"\x89HDF\r\n": Format("an HDF5 or NetCDF file", _EXPORT),
    rb"CDF[\x01\x02\x05]": Format("a NetCDF file", _EXPORT),
    rb"\x93NUMPY": Format("a NumPy .npy file", _EXPORT),
    rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c}\](]": Format("a Python pickle", _EXPORT),
    rb"(?:RDX[23]\n)?X\n\0\0\0[\x02\x03]": Format("an R data file", _EXPORT),
    rb"<stata_dta>": Format("a Stata .dta file", _EXPORT),
    rb"\$FL[23]@\(#\)": Format("an SPSS .sav file", _EXPORT),
    rb"\0{12}\xc2\xea\x81\x60": Format("a SAS data set", _EXPORT),
    rb"%PDF-\d": Format("a PDF document", _SOURCE),
    rb"\{\\rtf1": Format("an RTF document", "Save it as plain text"),
    rb"\x89PNG\r\n": Format("a PNG image", _SOURCE),
    rb"\xff\xd8\xff": Format("a JPEG image", _SOURCE),
    rb"GIF8[79]a(?s:.{0,20})\0": Format("a GIF image", _SOURCE),
}
_BY_PART = {
    "xl/workbook.bin": Format("an .xlsb workbook", _SAVE),
    "word/document.xml": Format("a Word document", _SOURCE),
    "ppt/presentation.xml": Format("a PowerPoint presentation", _SOURCE),
    "content.xml": Format("an OpenDocument file, such as .ods", _SAVE),
    "Index/Document.iwa": Format("an Apple Numbers file", _SAVE),
}
WORKBOOK = Format("an .xlsx workbook", "Give a workbook only where a table is asked for")

AROUND_JSON = r"(?:\s++|(?://|```)[^\n]*+)*+"  # whitespace, comments and code fences around pasted JSON
_JSON = re.compile(
    AROUND_JSON
    + r'(?:(?:\[\s*+)*+\{\s*+"(?:[^"\\\n]|\\.)*+"\s*+:|\[\s*+[\["][^\0]*\]\s*+\Z|(?:\[\s*+\]|\{\s*+\})\s*+\Z)'
)
# A title in brackets, followed by a table.
_TITLE_IN_JSON = re.compile(r"\s*+[\[{][^\n]*[\]}][ \t]*+\n\s*+[^\[\]{},\s]")
_TEXTS = {
    r"(?i:(?:<\?xml[^>]*+>\s*+)?<(?:!doctype html|html|table)\b)": HTML,
    r"<\?xml|<[\w:!-][^<>,;\n]*+>\s*+<": Format("XML", _EXPORT),
    r"version https://git-lfs": Format("a Git LFS pointer", "Fetch the file itself with git lfs pull"),
}


def binary_format(data: bytes) -> Format | None:
    found = next((each for signature, each in _SIGNATURES.items() if re.match(signature, data)), None)
    if found is ZIP:
        with contextlib.suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
            parts = zipfile.ZipFile(io.BytesIO(data)).namelist()
            other = WORKBOOK if "[Content_Types].xml" in parts else ZIP
            return next((each for part, each in _BY_PART.items() if part in parts), other)
    return found


def text_format(text: str) -> Format | None:
    """Returns the format of a text that is recognizably not a table, or else None."""
    if _JSON.match(text) and not _TITLE_IN_JSON.match(text):
        return JSON
    start = text[:4096].lstrip()
    return next((each for pattern, each in _TEXTS.items() if re.match(pattern, start)), None)
