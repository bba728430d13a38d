"""`report` finishes the folder of a killed run, or says why it cannot and leaves the folder as it is."""

import json
import shutil
from pathlib import Path

import msgpack
import pytest

from apportion.deploy import load, run
from apportion.deploy.journal import Journal, Setup
from apportion.deploy.run_folder import RunFolder
from apportion.problems.scoring.recording import Recording

from support import TESTS, apportion, saved_position, table, until

STATE, REPORTS = Path("out/journal/state.msgpack"), Path("out/journal/reports.msgpack")


@pytest.fixture
def killed():
    """The folder that a killed cluster run of `three-agents.toml` left behind, with a journal of format 1."""
    shutil.copytree(TESTS / "cases" / "killed-run", "out")


def finished_summary():
    apportion("report", "out")
    return json.loads(Path("out/summary.json").read_text())


def files():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


@pytest.mark.parametrize("half_written", [b"", b"\x92\x93\xa1"], ids=["between saves", "in a save"])
def test_a_stored_journal_gives_the_shares_that_the_weights_call_for(half_written, killed):
    REPORTS.write_bytes(REPORTS.read_bytes() + half_written)
    STATE.with_suffix(".msgpack.part").write_bytes(half_written)
    summary = finished_summary()
    assert (summary["status"], summary["runtime"], summary["converged"]) == ("interrupted", "cluster", True)
    assert table(summary["allocation"]).ravel() == pytest.approx([2, 4, 6], rel=1e-3)


def with_format(number):
    STATE.write_bytes(msgpack.packb(msgpack.unpackb(STATE.read_bytes()) | {"format": number}))


def rename_an_agent():
    scenario = Path("out/scenario.toml")
    scenario.write_text(scenario.read_text().replace('name = "c"', 'name = "d"'))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda: REPORTS.write_bytes(REPORTS.read_bytes()[:100]), "is damaged"),
        (lambda: STATE.write_bytes(STATE.read_bytes()[:100]), "is damaged"),
        (lambda: STATE.write_bytes(b""), "is damaged"),
        (REPORTS.unlink, "reports.msgpack: cannot be read"),
        (lambda: with_format(99), "is not a journal of format 1"),
        (rename_an_agent, 'has no role named "c"'),
    ],
    ids=["short reports", "short state", "empty state", "no reports", "later format", "edited scenario"],
)
def test_a_journal_that_cannot_be_used_is_refused_and_kept(harm, words, killed):
    harm()
    before = files()
    assert words in apportion("report", "out", status=2).stderr
    assert files() == before


def test_a_run_killed_while_it_wrote_its_results_is_finished_in_full(monkeypatch):
    scenario = load(TESTS / "cases" / "three-agents.toml")
    whole = run(scenario, sim=True).summary

    def die(*_, **__):
        raise SystemExit

    monkeypatch.setattr(RunFolder, "save", die)
    with pytest.raises(SystemExit):
        run(scenario, sim=True, out="out")
    assert finished_summary() | {"seconds": None} == whole | {"seconds": None}


@pytest.mark.realtime
@pytest.mark.parametrize("scenario", ["cloud", "tandem", "parallel", "hotspot"])
def test_a_killed_simulation_is_finished_too(scenario, launch):
    length = "rounds" if scenario == "cloud" else "duration"
    launcher = launch("run", scenario, "--sim", f"--{length}", 10**7, "--out", "out")
    until(lambda: saved_position("out") > 0)
    reached = saved_position("out")
    launcher.kill()
    launcher.wait()
    summary = finished_summary()
    assert (summary["status"], summary["runtime"]) == ("interrupted", "simulator")
    assert summary[length] >= reached - 1


def test_a_journal_that_cannot_be_written_warns_once_and_lets_the_run_go_on():
    notices = []
    journal = Journal(Path(), Setup(packs=1, encrypted=False, common_knowledge={}, warnings=[]), notices.append)
    shutil.rmtree("journal")
    for _ in range(2):
        journal.save(Recording(runtime="simulator"))
    journal.close()
    (notice,) = notices
    assert "cannot be written" in notice
