"""Writes the folder of `apportion compose`."""

import os
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w
import yaml

from apportion.deploy.cluster.layout import Layout, key_file, settings_file
from apportion.deploy.cluster.site import FIRST_PORT, Endpoint, Site
from apportion.deploy.run_folder import scenario_files
from apportion.deploy.runner import Options, Run
from apportion.deploy.watch.container import address_in_container, published_port
from apportion.deploy.writing import PRIVATE, write_new
from apportion.inputs.errors import InputError
from apportion.problems.plan import Plan
from apportion.protocol.roles.config import path_of
from apportion.protocol.text import quote
from apportion.protocol.transport.curve import OBSERVER
from apportion.scenarios.catalog import RESOLVED_FILE
from apportion.scenarios.plugins import foreign_code
from apportion.scenarios.scenario import Scenario

from .image import DEFAULT_BASE, build_context, image_name
from .services import KEYS, OBSERVER_SERVICE, RESULTS, Project, Service, compose_file, service_names, stack_file

COMPOSE_FILE, SCRIPT = "compose.yaml", "run.sh"

_UNPRIVILEGED = 10001  # the containers' user, if root writes the folder
_WAIT_SECONDS = 600.0
_IMAGE = re.compile(r"[\w][\w./:@-]*", re.ASCII)
_SCRIPT = """#!/bin/sh
# Runs the cluster to its end, leaves the results in runs/, and exits with the run's status.
set -eu
cd "$(dirname "$0")"
if docker compose version > /dev/null 2>&1; then compose="docker compose"; else compose=docker-compose; fi
before=$(ls runs)
finish() {{
    $compose stop observer
    $compose down
    ls runs | grep -vxF "$before" | while read -r folder; do printf 'Results are in %s\\n' "$PWD/runs/$folder"; done
}}
trap finish EXIT
trap 'exit 130' INT TERM
docker image inspect {image} > /dev/null 2>&1 || $compose {fetch} observer
$compose up --detach --no-build
observer=$($compose ps --all --quiet observer)
docker logs --follow "$observer"
exit "$(docker wait "$observer")"
"""


class _QuotingDumper(yaml.SafeDumper):
    """Quotes `y` and `n`, which PyYAML would leave bare and Compose v2 would read as booleans."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "'" if value in ("y", "n") else style)


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The options of `apportion compose`."""

    processes: int | None = None
    swarm: bool = False
    insecure: bool = False
    base: str = DEFAULT_BASE
    image: str | None = None  # an existing image to use instead of building one
    wheels: Path | None = None
    watch: int | None = None  # 0 for the default port


def write_compose(scenario: Scenario, out: Path, choices: Choices) -> Project:
    """Writes the Compose or Swarm project into `out`. The files appear only once all have been written."""
    if os.path.lexists(out) and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: is not empty, and is never overwritten. Choose another --out")
    for name in (choices.base, choices.image):
        if name is not None and not _IMAGE.fullmatch(name):
            raise InputError(f"{quote(name)} is not the name of an image")
    page_port = published_port(choices.watch, swarm=choices.swarm)
    site = Site(secure=not choices.insecure, nodes=out / "settings")  # the launcher does not start the processes
    plan = Run(scenario, Options(processes=choices.processes, site=site)).plan
    # The image has no entry point for a user's algorithm, so name it by its import path.
    if code := foreign_code({*plan.classes, type(scenario.algorithm)}):
        scenario = replace(scenario, document=scenario.document | {"algorithm": path_of(type(scenario.algorithm))})
    services, private = _settings(scenario, plan, choices, out)
    context = {} if choices.image else build_context(choices.wheels, code)
    is_root = not hasattr(os, "geteuid") or os.geteuid() == 0  # Windows has no user ids
    project = Project(
        services=services,
        image=choices.image or image_name(context, choices.base),
        base=None if choices.image else choices.base,
        user=_UNPRIVILEGED if is_root else os.geteuid(),
        group=_UNPRIVILEGED if is_root else os.getegid(),
        page_port=page_port,
    )
    public = {f"image/{path}": content for path, content in context.items()}
    document = stack_file(project) if choices.swarm else compose_file(project)
    public[COMPOSE_FILE] = yaml.dump(
        document, Dumper=_QuotingDumper, sort_keys=False, default_flow_style=None, width=120
    ).encode()
    if not choices.swarm:
        public[SCRIPT] = _SCRIPT.format(image=project.image, fetch="build" if context else "pull").encode()
    _write(out, public, private, project)
    return project


def _settings(scenario: Scenario, plan: Plan, choices: Choices, out: Path) -> tuple[list[Service], dict[str, bytes]]:
    names = {OBSERVER: OBSERVER_SERVICE} | service_names(list(plan.processes))
    ports: dict[str, int] = {}

    def endpoint(owner: str) -> Endpoint:
        ports[owner] = ports.get(owner, FIRST_PORT - 1) + 1
        return Endpoint(f"tcp://0.0.0.0:{ports[owner]}", f"tcp://{names[owner]}:{ports[owner]}")

    layout = Layout(plan, scenario.conditions, _WAIT_SECONDS)
    layout.assign(endpoint, encrypted=not choices.insecure, insecure=choices.insecure)
    observer = {
        "format": 1,
        "scenario": RESOLVED_FILE,
        "listen": layout.observer,
        "keys": KEYS if layout.observer_keys else "",
        "insecure": choices.insecure,
        "results": RESULTS,
        "results_on_host": str(out.absolute() / "runs").encode(errors="replace").decode(),
    } | ({"processes": choices.processes} if choices.processes else {})
    if page_port := published_port(choices.watch, swarm=choices.swarm):
        observer["watch"] = address_in_container(page_port).model_dump()
    own = scenario_files(scenario) | {"observer.toml": tomli_w.dumps(observer).encode()}
    files = {f"settings/{OBSERVER_SERVICE}/{name}": content for name, content in own.items()}
    mounted = {OBSERVER: {name: f"settings/{OBSERVER_SERVICE}/{name}" for name in own}}
    for node in layout.nodes:
        node.supervised = True
        mounted[node.name] = {"node.toml": f"settings/{names[node.name]}.toml"}
        files[f"settings/{names[node.name]}.toml"] = settings_file(node, KEYS)
    services = []
    for name, keys in ((OBSERVER, layout.observer_keys), *((node.name, node.keys) for node in layout.nodes)):
        services.append(Service(names[name], mounted[name], f"keys/{names[name]}.key" if keys else None))
        if keys:
            files[f"keys/{names[name]}.key"] = key_file(keys)
    return services, files


def _write(out: Path, public: dict[str, bytes], private: dict[str, bytes], project: Project) -> None:
    draft = out.absolute().with_name(f".{out.absolute().name}.{os.getpid()}.part")
    try:
        (draft / "runs").mkdir(parents=True)
        for path, content in (public | private).items():
            (draft / path).parent.mkdir(parents=True, exist_ok=True)
            write_new(draft / path, [content], mode=PRIVATE if path in private else 0o777 if path == SCRIPT else 0o666)
        for path in ("runs", *private) if hasattr(os, "geteuid") and project.user != os.geteuid() else ():
            os.chown(draft / path, project.user, project.group)
        out.mkdir(exist_ok=True)
        for entry in sorted(draft.iterdir(), key=lambda entry: entry.name == COMPOSE_FILE):
            entry.rename(out / entry.name)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
