"""The services of a cluster, as a Compose file or a Swarm stack."""

import re
from dataclasses import dataclass
from typing import Any

from apportion.deploy.watch.container import publish_page

OBSERVER_SERVICE = "observer"
SETTINGS, KEYS, RESULTS = "/etc/apportion", "/run/secrets/keys", "/runs"
"""Where a container finds its own."""

_LONGEST_NAME = 30  # with the project's, it must fit a DNS label
_GRACE = "60s"  # the observer saves the results in this time


@dataclass(frozen=True)
class Service:
    """One container, with the files that are mounted into it."""

    name: str
    files: dict[str, str]  # its settings: from the name in the container to the path beside the Compose file
    keys: str | None  # likewise a path

    @property
    def is_observer(self) -> bool:
        return self.name == OBSERVER_SERVICE


@dataclass(frozen=True, kw_only=True)
class Project:
    """All the containers of a cluster, and the image that they share."""

    services: list[Service]
    image: str
    base: str | None  # None if the image is not to be built
    user: int
    group: int
    page_port: int | None = None  # of the host's loopback, at which the live page is published


def service_names(processes: list[str]) -> dict[str, str]:
    """Each is also a host's name. No character of a user's name that YAML, Compose or a shell would read gets in."""
    names: dict[str, str] = {}
    taken = {OBSERVER_SERVICE, "localhost"}
    for process in processes:
        stem = re.sub("[^a-z0-9]+", "-", process.lower())[:_LONGEST_NAME].strip("-")
        name = stem = stem if stem[:1].isalpha() else f"role-{stem}".rstrip("-")
        copies = 1
        while name in taken:
            copies += 1
            name = f"{stem}-{copies}"
        names[process] = name
        taken.add(name)
    return names


def compose_file(project: Project) -> dict[str, Any]:
    services: dict[str, Any] = {}
    for service in project.services:
        mounts = [f"./{path}:{SETTINGS}/{name}:ro" for name, path in service.files.items()]
        mounts += [f"./{service.keys}:{KEYS}:ro"] * bool(service.keys) + [f"./runs:{RESULTS}"] * service.is_observer
        services[service.name] = _common(project, service) | {
            "security_opt": ["no-new-privileges:true"],
            "restart": "no" if service.is_observer else "on-failure",
            "volumes": mounts,
        }
        # One service builds the image, or else Compose v2 would build it once for each, all at the same time.
        if project.base and service.is_observer:
            services[service.name]["build"] = {"context": "image", "args": {"BASE": project.base}}
        if project.base:
            services[service.name]["pull_policy"] = "never"
    networks = {"default": {"internal": True}}
    if project.page_port:
        publish_page(services[OBSERVER_SERVICE], networks, project.page_port)
    return {"services": services, "networks": networks}


def stack_file(project: Project) -> dict[str, Any]:
    """Settings go as configs and keys as secrets, so only the observer is tied to a machine."""
    stack: dict[str, Any] = {"version": "3.8", "services": {}, "configs": {}, "secrets": {}}
    owned = {"uid": str(project.user), "gid": str(project.group), "mode": 0o400}
    for service in project.services:
        deploy: dict[str, Any] = {
            "endpoint_mode": "dnsrr",
            "restart_policy": {"condition": "on-failure", "delay": "1s"},
        }
        entry: dict[str, Any] = _common(project, service) | {"deploy": deploy, "configs": []}
        stack["services"][service.name] = entry
        for number, (name, path) in enumerate(service.files.items()):
            stack["configs"][f"{service.name}.{number}"] = {"file": f"./{path}"}
            entry["configs"].append({"source": f"{service.name}.{number}", "target": f"{SETTINGS}/{name}"} | owned)
        if service.keys:
            stack["secrets"][service.name] = {"file": f"./{service.keys}"}
            entry["secrets"] = [{"source": service.name, "target": KEYS} | owned]
        if service.is_observer:
            entry["volumes"] = [f"./runs:{RESULTS}"]
            deploy |= {"restart_policy": {"condition": "none"}, "placement": {"constraints": ["node.role == manager"]}}
    return stack | {"networks": {"default": {"driver": "overlay", "internal": True}}}


def _common(project: Project, service: Service) -> dict[str, Any]:
    command = ["observe", f"{SETTINGS}/observer.toml"] if service.is_observer else ["node", f"{SETTINGS}/node.toml"]
    return {
        "image": project.image,
        "command": command,
        "user": f"{project.user}:{project.group}",
        "read_only": True,
        "cap_drop": ["ALL"],
        "init": True,  # or else the process would be number 1, which cannot kill itself for a planned crash
        "stop_grace_period": _GRACE if service.is_observer else "5s",
    }
