"""The services of a cluster, as a Compose file or a Swarm stack."""

import re
from dataclasses import dataclass
from typing import Any

from apportion.deploy.watch.container import publish_page

OBSERVER_SERVICE = "observer"
SETTINGS, KEYS, RESULTS = "/etc/apportion", "/run/secrets/keys", "/runs"
"""The paths inside a container of its settings, its keys and the results."""

_LONGEST_NAME = 30  # together with the project's name, it must fit in a DNS label
_GRACE = "60s"  # the time that the observer gets to save the results when it is stopped


@dataclass(frozen=True)
class Service:
    """One container, with the files that are mounted into it."""

    name: str
    files: dict[str, str]  # its settings, from the name in the container to the path relative to the Compose file
    keys: str | None  # the path of its key file, also relative to the Compose file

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
    page_port: int | None = None  # the port on the host's loopback at which the live page is published


def service_names(processes: list[str]) -> dict[str, str]:
    """Returns a unique service name for each process, which is also its host name.

    Only letters, digits and hyphens are kept, so that no name has a special meaning to YAML, Compose or a shell.
    """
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
    """Returns a Swarm stack. Settings are configs and keys are secrets, so only the observer is tied to a machine."""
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
        "init": True,  # otherwise the process would have id 1, and could not kill itself for a planned crash
        "stop_grace_period": _GRACE if service.is_observer else "5s",
    }
