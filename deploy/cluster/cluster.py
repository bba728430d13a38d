"""Runs a plan as operating-system processes, and brings the run to an end even if some of them fail."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from apportion.deploy.cluster.node.limits import NEEDS_POSIX, allow_open_files, can_run_nodes
from apportion.deploy.cluster.node.process import KILL, START, STOP
from apportion.deploy.cluster.node.settings import NodeSettings
from apportion.deploy.hooks import LauncherHooks
from apportion.inputs.errors import InputError
from apportion.problems.conditions import Conditions
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Loss, Recording
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.mistakes import is_users
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import printable, quote, some
from apportion.protocol.transport.curve import Keyring

from .layout import Layout, allowed_silence, write_node_files
from .observer import Observer
from .ports import Ports
from .presence import Presence
from .processes import LocalProcesses
from .restart_schedule import RestartSchedule
from .site import Hosts, Site

_POLL_SECONDS = 0.05
_START_SECONDS = 60.0  # the start fails if no further process gets ready for this long
_START_BY_HAND_SECONDS = 600.0
_NOTICE_SECONDS = 5.0  # the delay before the first notice of missing nodes, and the least between notices
_OUT_OF_REACH_SECONDS = 60.0  # how long a run waits while no agent is heard, or while no lock-step round ends
_SILENT = "stopped answering"


class Cluster:
    """Starts, waits for, restarts and finally stops the processes of one run."""

    def __init__(self, plan: Plan, conditions: Conditions, site: Site) -> None:
        if not (site.nodes or site.listen or can_run_nodes()):
            raise InputError(NEEDS_POSIX)
        self._plan, self._conditions, self._site, nodes = plan, conditions, site, site.nodes
        self._start_seconds = _START_BY_HAND_SECONDS if nodes or site.listen or site.outside else _START_SECONDS
        self._hub_seconds = allowed_silence(conditions, is_remote=site.is_remote)
        self._layout = Layout(plan, conditions, wait_seconds=10 * self._start_seconds)
        self._hubs = {name for name, roles in plan.processes.items() if roles[0].config.kind is not Kind.AGENT}
        self._recording = Recording("cluster")
        self._presence = Presence(plan, conditions, self._recording, self._layout.news_seconds)
        self._out_of_reach_seconds = max(self._hub_seconds, _OUT_OF_REACH_SECONDS)
        listeners = {name for name, own in plan.processes.items() if any(each.config.callers for each in own)}
        site.check([name for name in plan.processes if name in self._hubs | listeners])
        self._ended: set[str] = set()
        self._restarts = RestartSchedule(conditions)
        self._processes: LocalProcesses | None = None
        if not allow_open_files(needed := self._layout.open_files):
            raise InputError(
                f"this cluster needs {needed:,} more open files in one process, which is more than the system allows. "
                "Raise `ulimit -Hn`, change --processes, or use --sim"
            )
        if nodes is not None and nodes.exists() and (not nodes.is_dir() or any(nodes.glob("*.toml"))):
            raise InputError(f"--nodes {nodes}: must be a new folder, or one with no .toml files")

    def run(self, hooks: LauncherHooks, logs: Path) -> Recording:
        recording = self._recording
        began_at = perf_counter()
        with contextlib.ExitStack() as stack:
            try:
                address, keys = (self._site.listen, self._site.keys) if self._site.listen else self._lay_out(stack)
                self._observer = Observer(address, keys, self._plan, recording, self._presence)
                stack.callback(self._observer.close)
                self._launch(hooks, logs, stack)
                stack.enter_context(self._layout.inviting_programs(logs.parent, hooks.notice))
            except RoleError as error:
                recording.fail(str(error))
                return recording
            self._await_ready(hooks)
            started_at = perf_counter()
            recording.start_seconds = started_at - began_at
            if self._going(hooks):
                self._observer.newcomers.clear()  # a restart before the run has begun is not a crash
                self._observer.tell(self._plan.processes, START)
                self._presence.begin()
                self._follow(hooks)
            self._stop()
        return recording

    def _lay_out(self, stack: contextlib.ExitStack) -> tuple[str, Keyring | None]:
        """Assigns addresses and keys to all processes, and returns those of the observer."""
        site, ports = self._site, stack.enter_context(contextlib.closing(Ports(self._site.port)))
        endpoint = Hosts(site).endpoint if site.hosts else ports.endpoint
        self._layout.assign(endpoint, encrypted=site.is_encrypted, insecure=site.secure is False)
        ports.hand_over()
        return self._layout.observer, self._layout.observer_keys

    def _launch(self, hooks: LauncherHooks, logs: Path, stack: contextlib.ExitStack) -> None:
        nodes, folder = self._layout.nodes, self._site.nodes
        if folder is not None:
            write_node_files(nodes, folder)
            hooks.notice(f"Start each of the {len(nodes):,} .toml files in {folder} with: apportion node FILE")
        if folder is not None or self._site.listen:
            self._recording.processes = len(nodes)
            return
        modules = sorted({declared.__module__ for declared in self._plan.classes})
        folders = [Path(folder).resolve() for folder in sys.path] if any(map(is_users, modules)) else []
        self._log = logs / "roles.log"
        try:
            self._processes = stack.enter_context(contextlib.closing(LocalProcesses(modules, folders, self._log)))
            self._ids = stack.enter_context((logs / "processes.log").open("w", encoding="utf-8", buffering=1))
        except OSError as error:
            raise RoleError(f"the processes failed to start: {error}") from error
        for node in nodes:
            if self._going(hooks) and self._start_process(node):
                self._recording.processes += 1

    def _start_process(self, node: NodeSettings) -> bool:
        assert self._processes is not None
        try:
            print(self._processes.start(node), node.name, file=self._ids)
        except OSError as error:
            self._recording.fail(f"the process of {quote(node.name)} failed to start: {error}. See {self._log}")
            return False
        return True

    def _await_ready(self, hooks: LauncherHooks) -> None:
        everyone, said = self._plan.processes.keys(), self._observer.said
        noticed, notice_at = "", self._presence.now + _NOTICE_SECONDS

        def missing(word: str) -> list[str]:
            return [name for name in everyone if name not in said[word]]

        def is_over() -> bool:
            nonlocal noticed, notice_at
            for name, how in self._new_ends():
                last_line = "".join(
                    f"{line[:300]}. " for line in self._log.read_text(errors="replace").splitlines()[-1:]
                )
                self._recording.fail(
                    f"the process of {quote(name)} failed to start: it {how}. {last_line}See {self._log}"
                )
            if self._presence.now > notice_at and not self._processes and (unready := missing("ready")):
                what = f"{some(absent)} to start" if (absent := missing("up")) else f"the links of {some(unready)}"
                if what != noticed:
                    hooks.notice(f"Waiting for {what}")
                noticed, notice_at = what, self._presence.now + _NOTICE_SECONDS
            return not self._going(hooks) or len(said["ready"]) == len(everyone)

        if not self._wait(is_over, lambda: len(said["up"]) + len(said["ready"]), self._start_seconds):
            absent, unreached = missing("up"), missing("ready")
            who = f"{some(absent)} did not start" if absent else f"not every role could reach {some(unreached)}"
            self._recording.fail(f"{who} within {self._start_seconds:g} s")

    def _follow(self, hooks: LauncherHooks) -> None:
        """Follows the run until every role has finished or the run cannot continue.

        Once the other roles are done, the agents get `patience` more to finish.
        """
        recording, presence = self._recording, self._presence
        playing = set(self._plan.processes)
        started_at, changed_at = perf_counter(), presence.now
        while playing and self._going(hooks):
            self._observer.listen(_POLL_SECONDS)
            self._kill_the_crashed(perf_counter() - started_at)
            for name, how in self._new_ends():
                with self._log.open("a", encoding="utf-8") as log:
                    print(printable(f"{name}: its process {how}"), file=log)
                if not self._restarts.note_end(name):
                    self._lose(name, how)
                elif name in self._restarts:
                    self._ended.remove(name)
            recording.run_seconds = perf_counter() - started_at
            self._restart_crashed(recording.run_seconds)
            self._give_up_on_the_silent(playing)
            if done := {name for name in playing if name in self._ended or self._has_finished(name)}:
                playing -= done
                changed_at = presence.now
            if presence.now - changed_at > self._conditions.patience_seconds and self._only_stragglers_are_left(
                playing
            ):
                return
            if playing <= self._hubs and self._cannot_finish():
                return
            hooks.progress(recording)

    def _give_up_on_the_silent(self, playing: set[str]) -> None:
        presence, seconds = self._presence, self._out_of_reach_seconds
        presence.check(name for name in playing if name not in self._restarts)
        for name in self._hubs - self._ended:
            if presence.silent_seconds(name) > self._hub_seconds and name not in self._restarts:
                self._lose(name, _SILENT)
        agents = playing - self._hubs
        if all(presence.silent_seconds(name) > seconds and name not in self._restarts for name in agents):
            for name in agents:
                self._lose(name, _SILENT)
        if agents and self._is_stalled(seconds + 1):
            self._recording.fail(
                f"round {presence.links.position:g} did not end within {seconds:g} s, "
                "as no agent could be reached or a link to the control unit was cut"
            )

    def _cannot_finish(self) -> bool:
        """Once no agent is playing, returns whether all were lost or a lock-step round waits for one that has gone."""
        agents = self._plan.processes.keys() - self._hubs
        longest_seconds = max(self._hub_seconds, self._presence.silence_seconds)
        return not any(map(self._has_finished, agents)) or self._is_stalled(longest_seconds)

    def _is_stalled(self, seconds: float) -> bool:
        """Returns whether a lock-step round has lasted more than `seconds` while no restart is pending."""
        is_stalled = not self._conditions.clock.has_deadlines and self._presence.stalled_seconds > seconds
        return is_stalled and not self._restarts

    def _only_stragglers_are_left(self, playing: set[str]) -> bool:
        """Returns whether the servers and the control unit are done.

        If the run has neither, returns whether some agents are done and all the others are silent.
        """
        if self._hubs:
            return playing.isdisjoint(self._hubs)
        is_silent = all(self._presence.silent_seconds(name) > self._presence.silence_seconds for name in playing)
        return is_silent and not self._restarts and any(map(self._has_finished, self._plan.processes))

    def _kill_the_crashed(self, seconds: float) -> None:
        while self._observer.crashes:
            name, at, back_at = self._observer.crashes.pop()
            self._recording.note_crash(name, at)
            self._presence.note_end(name)
            self._observer.tell([name], KILL)
            if not self._restarts.expect(name, at, back_at, seconds):
                self._ended.add(name)

    def _restart_crashed(self, seconds: float) -> None:
        """Restarts and resumes the crashed processes that are due. `seconds` is the time since the start."""
        recording, links = self._recording, self._presence.links
        for name in self._restarts.to_launch(seconds):
            self._start_process(next(node for node in self._layout.nodes if node.name == name))
        while self._observer.newcomers:
            name = self._observer.newcomers.pop()
            if name in self._restarts:
                self._restarts.note_up(name)
            elif name in self._ended or self._has_finished(name):
                self._observer.tell([name], STOP)
            else:  # an unplanned restart, such as by Docker
                for planned in self._plan.processes[name]:
                    role = planned.config.name
                    recording.note_crash(role, at := links.last_sign(role))
                    recording.roles[role].outages[-1].back_at = max(links.position, at)
                self._presence.note_end(name)
                self._observer.tell([name], START, links.position, seconds)
        for name, position in self._restarts.to_resume(seconds):
            self._observer.tell([name], START, position, seconds)
        for name in self._restarts.overdue(seconds):
            self._lose(name, "crashed, and was not restarted")

    def _stop(self) -> None:
        said = self._observer.said
        awaited = set(filter(self._restarts.can_answer, said["up"] - self._ended))
        self._observer.tell(said["up"], STOP)

        def is_over() -> bool:
            awaited.difference_update(name for name, _ in self._new_ends())
            return awaited <= said["bye"]

        self._wait(is_over, lambda: len(said["bye"]), self._presence.silence_seconds)
        if self._presence.has_begun:
            for name in awaited - said["bye"] - self._hubs:
                self._lose(name, _SILENT)
            self._presence.conclude()

    def _wait(self, is_over: Callable[[], bool], headway: Callable[[], int], seconds: float) -> bool:
        """Listens until `is_over` is true. Returns False if `headway` does not change for `seconds`."""
        presence = self._presence
        last, give_up_at = headway(), presence.now + seconds
        while not is_over():
            self._observer.listen(_POLL_SECONDS)
            if headway() != last:
                last, give_up_at = headway(), presence.now + seconds
            elif presence.now > give_up_at:
                return False
        return True

    def _going(self, hooks: LauncherHooks) -> bool:
        if hooks.interrupted and self._recording.status == "finished":
            self._recording.status = "interrupted"
        return self._recording.status == "finished"

    def _new_ends(self) -> list[tuple[str, str]]:
        ends = self._processes.ends() if self._processes else []
        if ends:
            self._observer.listen(_POLL_SECONDS)  # their last reports may give the cause
        self._ended.update(name for name, _ in ends)
        return ends

    def _has_finished(self, process: str) -> bool:
        return all(self._recording.roles[planned.config.name].finished for planned in self._plan.processes[process])

    def _lose(self, process: str, how: str) -> None:
        self._ended.add(process)
        for planned in self._plan.processes[process]:
            config, record = planned.config, self._recording.roles[planned.config.name]
            if not record.finished:
                record.loss = Loss(self._presence.links.last_sign(config.name), how)
                if process in self._hubs:
                    self._recording.fail(f"{config.kind} {quote(config.name)} {how}")
