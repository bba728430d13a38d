"""The commands for a cluster whose processes are started by Docker or by hand."""

import shlex
import signal
from pathlib import Path
from typing import Annotated

import typer

from apportion.protocol.text import printable

from .common import (
    Algorithm,
    Changes,
    Clock,
    Duration,
    Insecure,
    Json,
    Processes,
    Rounds,
    ScenarioName,
    Seed,
    Speed,
    load_scenario,
    print_json,
    refusing_bad_input,
    tell,
)
from .node import run_node_file
from .runs import run_and_show
from .watching import Watch


def compose(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to, which must be new or empty.")],
    swarm: Annotated[bool, typer.Option("--swarm", help="Write a stack for Docker Swarm.")] = False,
    processes: Processes = None,
    algorithm: Algorithm = None,
    seed: Seed = None,
    rounds: Rounds = None,
    duration: Duration = None,
    clock: Clock = None,
    speed: Speed = None,
    changes: Changes = None,
    base: Annotated[
        str, typer.Option(envvar="APPORTION_BASE", metavar="IMAGE", help="The base image to build on.")
    ] = "",
    wheels: Annotated[
        Path | None,
        typer.Option(
            envvar="APPORTION_WHEELS",
            metavar="DIR",
            help="Install from the wheels in this folder, and download nothing.",
        ),
    ] = None,
    image: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this existing image instead of building one.")
    ] = None,
    watch: Watch = None,
    insecure: Insecure = False,
    json: Json = False,
) -> None:
    """Write the files that run a scenario in containers.

    These are compose.yaml, each container's settings and new keys.
    """
    from apportion.deploy.cluster.site import INSECURE_WARNING
    from apportion.deploy.containers.folder import COMPOSE_FILE, SCRIPT, Choices, write_compose
    from apportion.deploy.containers.image import DEFAULT_BASE
    from apportion.deploy.watch.address import url_of

    with refusing_bad_input():
        loaded = load_scenario(
            scenario,
            changes,
            algorithm=algorithm,
            seed=seed,
            rounds=rounds,
            duration=duration,
            clock=clock,
            speed=speed,
        )
        choices = Choices(
            processes=processes,
            swarm=swarm,
            insecure=insecure,
            base=base or DEFAULT_BASE,
            image=image,
            wheels=wheels,
            watch=watch,
        )
        project = write_compose(loaded, out, choices)
    if insecure:
        tell(f"warning: {INSECURE_WARNING}")
    steps = [shlex.join(["sh", str(out / SCRIPT)])]
    if swarm:
        build = ["docker", "build", "--build-arg", f"BASE={project.base}", "--tag", project.image, str(out / "image")]
        deploy = ["docker", "stack", "deploy", "--compose-file", str(out / COMPOSE_FILE), "apportion"]
        steps = [shlex.join(step) for step in ([build, deploy] if project.base else [deploy])]
    page = {"watch": url_of(project.page_port)} if project.page_port else {}
    if json:
        services = [service.name for service in project.services]
        print_json(
            {"file": str(out / COMPOSE_FILE), "services": services, "image": project.image, "commands": steps} | page
        )
        return
    for line in (f"Wrote {out / COMPOSE_FILE}, with {len(project.services):,} containers. Run it with:", *steps):
        print(printable(line))
    print(printable(f"The results will be in {out / 'runs'}"))
    if page:
        print(f"While it runs, watch it at {page['watch']}")


def observe(
    file: Annotated[Path, typer.Argument(help="The observer.toml that `compose` writes.")], json: Json = False
) -> None:
    """Run the observer of a cluster of containers.

    The observer starts the run, scores it and writes its run folder.
    """
    from apportion.deploy.containers.observer_file import read_observer
    from apportion.deploy.runner import Options

    with refusing_bad_input():
        settings, site = read_observer(file)
        scenario = load_scenario(str(file.parent / settings.scenario), None)
    # During the run, the launcher handles SIGTERM and stops cleanly. After it, SIGTERM must not change the exit status.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    run_and_show(
        scenario,
        Options(processes=settings.processes, site=site, runs=file.parent / settings.results, watch=settings.watch),
        json=json,
        runs_on_host=settings.results_on_host,
    )


def node(
    file: Annotated[Path, typer.Argument(help="One of the files that `run --nodes` or `compose` writes.")],
    insecure: Insecure = False,
) -> None:
    """Run one process of a cluster."""
    raise typer.Exit(run_node_file(file, insecure=insecure))
