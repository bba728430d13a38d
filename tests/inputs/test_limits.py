"""Input beyond a limit is refused by name. Caps on memory and processor time show that the work is never begun."""

import io
import resource
import zipfile
from pathlib import Path

import pytest

from support import apportion, refusal, share, workbook

ENTITIES = (
    "<!DOCTYPE x [<!ENTITY e0 'ha'>" + "".join(f"<!ENTITY e{i + 1} '{f'&e{i};' * 10}'>" for i in range(12)) + "]>"
)


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def with_table(content):
    Path("table").write_bytes(content)
    return share([{"table": "table", "cost": "a * x^2"}])


def repacked(change):
    """A workbook whose sheet is written by `change`."""
    with (
        zipfile.ZipFile(io.BytesIO(workbook([["a"], [1]]))) as sound,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name in sound.namelist():
            with archive.open(name, "w") as part:
                part.writelines(change(sound.read(name)) if "sheet1" in name else [sound.read(name)])
    return file.getvalue()


def huge_file():
    with Path("table").open("wb") as file:
        file.truncate(2**33)
    return share([{"table": "table", "cost": "x^2"}])


def text_file(text, name="case.toml"):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: share([{"cost": "x^2", "count": 4_900_000}, {"cost": "x^2", "count": 10**12}]), "5,000,000 agents"),
        (huge_file, "256 MiB"),
        (lambda: with_table(repacked(lambda xml: [xml, *[b" " * 2**20] * 20])), "256 MiB or 200 times its size"),
        (lambda: text_file("a." * 100_000 + "a = 1"), "nested more than 32 deep"),
    ],
)
def test_a_scenario_past_a_limit_is_refused_before_the_work(make, limit):
    assert limit in apportion("run", make(), status=2, preexec_fn=cap).stderr


def test_a_map_with_entities_is_refused_before_they_expand():
    file = text_file(f"{ENTITIES}<graphml><graph><node id='&e12;'/></graph></graphml>", "map.graphml")
    assert "XML entities" in apportion("import", "graphml", file, "-o", "x.toml", status=2, preexec_fn=cap).stderr


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: with_table(b"a\n" + b"1\n" * 5_000_001), "5,000,000 rows"),
        (lambda: with_table(b"a" + b"," * 20_000 + b"\n1\n"), "16,384 columns"),
        (lambda: with_table(b"a" + b",b" * 16_000 + b"\n" + b"1\n" * 4000), "50,000,000 cells"),
        (lambda: with_table(b"a,b\n1," + b"x" * 200_000), "131,072 characters"),
        (lambda: with_table(repacked(lambda xml: [ENTITIES.encode(), xml])), "XML entities"),
        (lambda: share([{"table": "/dev/zero", "cost": "x^2"}]), "256 MiB"),
        (lambda: share(["x^2" + " + x" * 3000]), "the limit is 10,000"),
        (lambda: share([{"weight": 1, "count": 300_000}], {f"r{i}": 1 for i in range(200)}), "50,000,000 shares"),
        (lambda: text_file("a = " + "[" * 5000), "nested more than 32 deep"),
        (lambda: text_file("a = " + "[" * 40 + "]" * 40), "nested more than 32 deep"),
    ],
)
def test_each_limit_is_named(make, limit):
    assert limit in refusal(make())
