"""The journal saves the observer's recording in the run folder, so that the results survive if the launcher is killed.

It consists of two MessagePack files. `reports` is append-only: each entry holds one role's new samples, or the new part
of a trace. `state` holds everything else, such as the counts and the faults, and is replaced atomically at each save.
It also records the length of `reports` that belongs with it, so the two agree whenever the process is killed.

The launcher holds a lock on `reports` while it runs. A reader uses that lock to tell whether the run is still going.
"""

import dataclasses
import io
import shutil
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

import msgpack
import msgspec
from msgspec import Struct

from apportion.inputs.errors import InputError
from apportion.problems.scoring.recording import Recording, RoleRecord
from apportion.protocol.roles.role import SAMPLE

from .locks import try_to_lock

FOLDER = "journal"
FORMAT = 1

_STATE, _REPORTS = "state.msgpack", "reports.msgpack"
_SAVE_SECONDS, _LONGEST_SAVE_SECONDS = 1.0, 2.5
_SAVING_PART = 0.02  # the target fraction of the launcher's time for saving, so a large run saves less often
_GROWING = ("roles", "reports", "traces", "marks")  # the fields whose content goes into `reports`

_Key = tuple[str, Literal["reports", "rounds", "tables", "marks"], str]  # a role, a kind of list, and a topic


class Setup(Struct):
    """What a run's summary needs besides its scenario file and its recording."""

    packs: int
    encrypted: bool
    common_knowledge: dict[str, Any]
    warnings: list[str]
    outside: tuple[str, ...] = ()  # the agents that other programs played


class _State(Struct):
    format: int
    setup: Setup
    reports_bytes: int
    is_over: bool  # the run had ended, and only its results were still to be written
    recording: dict[str, Any]
    roles: dict[str, dict[str, Any]]
    snapshots: dict[str, tuple[float, Any]]


class Journal:
    """Saves a recording at intervals while its run lasts."""

    def __init__(self, run_folder: Path, setup: Setup, notice: Callable[[str], None]) -> None:
        self._folder, self._setup, self._notice = run_folder / FOLDER, setup, notice
        self._folder.mkdir()
        self._reports = (self._folder / _REPORTS).open("xb", buffering=0)
        try_to_lock(self._reports)
        self._saved: Counter[_Key] = Counter()  # how many items of each list have been saved
        self._encoder = msgspec.msgpack.Encoder(enc_hook=_plain)
        self._due_at, self._is_broken = 0.0, False

    def save_if_due(self, recording: Recording) -> None:
        if (began_at := perf_counter()) >= self._due_at:
            self.save(recording)
            seconds = (perf_counter() - began_at) / _SAVING_PART
            self._due_at = began_at + min(max(seconds, _SAVE_SECONDS), _LONGEST_SAVE_SECONDS)

    def save(self, recording: Recording, *, is_over: bool = False) -> None:
        """Saves the recording. After a write error it warns and stops saving, because the run can finish without it."""
        if self._is_broken:
            return
        try:
            self._append(recording)
            self._replace_state(recording, is_over=is_over)
        except OSError as error:
            self._is_broken = True
            self._notice(
                f"warning: {self._folder} cannot be written: {error.strerror}. "
                "The run goes on, but the rest of it will be lost if this process is killed"
            )

    def close(self) -> None:
        self._reports.close()
        if not has_journal(self._folder.parent):  # on Windows the open file could not be removed earlier
            remove_journal(self._folder.parent)

    def _append(self, recording: Recording) -> None:
        entries = []
        for key, items, length in _growing_lists(recording):
            if length > self._saved[key]:
                entries.append(self._encoder.encode((key, items[self._saved[key] : length])))
                self._saved[key] = length
        unwritten = memoryview(b"".join(entries))
        while unwritten:
            unwritten = unwritten[self._reports.write(unwritten) :]

    def _replace_state(self, recording: Recording, *, is_over: bool) -> None:
        roles = {name: _other_fields(record) for name, record in recording.roles.items()}
        snapshots = {name: record.samples[-1] for name, record in recording.roles.items() if record.ends_in_snapshot}
        state = _State(FORMAT, self._setup, self._reports.tell(), is_over, _other_fields(recording), roles, snapshots)
        draft = self._folder / f"{_STATE}.part"
        draft.write_bytes(self._encoder.encode(state))
        draft.replace(self._folder / _STATE)


def has_journal(run_folder: Path) -> bool:
    return (run_folder / FOLDER / _STATE).is_file()


def remove_journal(run_folder: Path) -> None:
    shutil.rmtree(run_folder / FOLDER, ignore_errors=True)


def read_journal(run_folder: Path) -> tuple[Setup, Recording]:
    """Reads the journal of a killed run. Raises `InputError` if the run is still going or the journal is damaged."""
    folder = run_folder / FOLDER
    try:
        with (folder / _REPORTS).open("rb") as reports:
            if not try_to_lock(reports):
                raise InputError(f"{run_folder}: its run is still going. Wait for it, or end it with Ctrl-C")
            data = msgpack.unpackb((folder / _STATE).read_bytes())
            if isinstance(data, dict) and data.get("format") != FORMAT:
                raise InputError(f"{folder}: is not a journal of format {FORMAT}, which is what this release reads")
            state = msgspec.convert(data, _State)
            return state.setup, _rebuild(state, reports.read(state.reports_bytes))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, msgpack.UnpackException) as error:
        raise InputError(f"{folder}: is damaged, so the run cannot be finished: {error}") from None


def _rebuild(state: _State, reports: bytes) -> Recording:
    if len(reports) != state.reports_bytes:
        raise ValueError(f"{_REPORTS} has {len(reports):,} bytes, and should have at least {state.reports_bytes:,}")
    recording = msgspec.convert(state.recording, Recording)
    recording.roles.update({name: msgspec.convert(fields, RoleRecord) for name, fields in state.roles.items()})
    for (role, kind, topic), items in msgpack.Unpacker(io.BytesIO(reports), max_buffer_size=0, strict_map_key=False):
        record = recording.roles[role] if role else None
        if record is None or kind == "marks":
            (record or recording).marks.extend(map(tuple, items))
        elif kind == "reports":
            record.reports[topic].extend(map(tuple, items))
        else:
            {"rounds": record.traces[topic].rounds, "tables": record.traces[topic].tables}[kind].extend(items)
    for name, sample in state.snapshots.items():
        recording.roles[name].samples.append(sample)
    if not state.is_over and recording.status == "finished":
        recording.status = "interrupted"
    return recording


def _growing_lists(recording: Recording) -> Iterator[tuple[_Key, Any, int]]:
    """Yields each append-only list with its key, and the length up to which it will not change."""
    yield ("", "marks", ""), recording.marks, len(recording.marks)
    for name, record in recording.roles.items():
        yield (name, "marks", ""), record.marks, len(record.marks)
        for topic, reports in record.reports.items():
            yield (name, "reports", topic), reports, len(reports) - (topic == SAMPLE and record.ends_in_snapshot)
        for topic, trace in record.traces.items():
            yield (name, "rounds", topic), trace.rounds, len(trace.rounds)
            yield (name, "tables", topic), trace.tables, len(trace.tables)


def _other_fields(record: Recording | RoleRecord) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in dataclasses.fields(record) if each.name not in _GROWING}


def _plain(value: Any) -> Any:
    """Converts an array to a list and any other unknown object to None.

    In the simulator a role may report any object, but scores use only plain data and arrays.
    """
    return value.tolist() if hasattr(value, "tolist") else None
