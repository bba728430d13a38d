"""What `apportion compose` writes."""

import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from apportion.deploy import InputError, load
from apportion.deploy.cluster.node.settings import NodeSettings
from apportion.deploy.containers.folder import Choices, write_compose
from apportion.problems.registry import ALGORITHMS
from apportion.scenarios.catalog import BUILT_IN

from support import TESTS, share


def written(scenario, out="out", **choices):
    write_compose(load(scenario), Path(out), Choices(**choices))
    return yaml.safe_load(Path(out, "compose.yaml").read_text())


def test_each_container_is_closed_and_mounts_only_its_own():
    document = written(share(["1234.5 * x^2", "8765.25 * x^2"]))
    assert list(document["services"]) == ["observer", "control-unit", "x-pool", "a", "b"]
    assert document["networks"]["default"]["internal"]
    holders = {}
    for name, service in document["services"].items():
        assert (service["read_only"], "ports" in service, service["user"].startswith("0:")) == (True, False, False)
        sources = [Path("out", mount.split(":")[0]) for mount in service["volumes"] if mount.endswith(":ro")]
        assert len(sources) == len(service["volumes"]) - (name == "observer")
        assert {path.stat().st_mode & 0o777 for path in sources} == {0o600}
        for path in sources:
            assert holders.setdefault(path, name) == name
    assert {name for path, name in holders.items() if "1234.5" in path.read_text()} == {"observer", "a"}
    base = f"python:3.{sys.version_info.minor}-slim"
    assert [service["build"]["args"] for service in document["services"].values() if "build" in service] == [
        {"BASE": base}
    ]
    assert f"ARG BASE={base}" in Path("out/image/Dockerfile").read_text()


def test_keys_are_fresh_each_time_and_nothing_is_overwritten():
    for out in ("one", "two"):
        written("tandem", out, image="x")
    assert len({tomllib.loads(path.read_text())["secret"] for path in Path().glob("*/keys/*.key")}) == 12
    with pytest.raises(InputError, match="never overwritten"):
        written("tandem", "one", image="x")


def test_any_name_gives_a_host_name_of_its_own():
    names = ["observer", "${HOME}: #x", "Ünï", "007", "a b", "a_b", "工厂", "x" * 200, "true"]
    document = written(share([{"name": name, "cost": "x^2"} for name in names]), image="x")
    assert len(document["services"]) == 3 + len(names)
    assert all(re.fullmatch("[a-z]([a-z0-9-]{0,38}[a-z0-9])?", name) for name in document["services"])
    assert "$" not in Path("out/compose.yaml").read_text()


@pytest.mark.parametrize("name", ["parking", "workshop", "hotspot"])
def test_every_role_is_dialled_by_its_services_name(name):
    services = written(name, image="x", processes=2)["services"]
    for path in Path("out/settings").glob("*.toml"):
        node = tomllib.loads(path.read_text())
        dialled = [
            node["observer"],
            *(a for role in node["roles"] for key in ("calls", "follows") for a in role["addresses"][key].values()),
        ]
        assert {re.fullmatch(r"tcp://(.+):\d+", address)[1] for address in dialled} <= services.keys()


def test_a_stack_has_configs_and_secrets_in_place_of_mounts():
    stack = written("cloud", swarm=True, processes=2, image="x")
    assert stack["secrets"].keys() == stack["services"].keys()
    assert [name for name, service in stack["services"].items() if "volumes" in service] == ["observer"]
    assert all(
        Path("out", entry["file"]).is_file() for entry in (*stack["configs"].values(), *stack["secrets"].values())
    )


def test_a_users_algorithm_goes_into_the_image():
    shutil.copy(TESTS.parent / "examples" / "dual_ascent.py", "my_rule.py")
    written(share(["x^2"], algorithm="my_rule:DualAscent"))
    assert Path("out/image/source/my_rule.py").read_text() == Path("my_rule.py").read_text()


def test_an_agents_file_does_not_betray_how_many_there_are():
    def first_agents_file(count):
        file = share(
            [{"cost": "x^2", "count": count}], algorithm="aimd", parameters={"increase": 1, "normalization": 1}
        )
        written(file, f"of-{count}", processes=count, image="any", insecure=True)
        return Path(f"of-{count}/settings/a-1.toml").read_text()

    assert first_agents_file(260) == first_agents_file(480)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in BUILT_IN),
        *((each.audit_case.scenario, {"algorithm": name}) for name, each in ALGORITHMS.items()),
        ("cloud", {"masked": True}),
        ("cloud", {"masked": True, "clock": "wall"}),
    ],
)
def test_every_role_of_every_scenario_and_algorithm_can_be_built_from_its_file(name, keys):
    write_compose(load(name, **keys), Path("out"), Choices(image="x", processes=2, insecure=True))
    configs = [config for path in Path("out/settings").glob("*.toml") for config, _ in NodeSettings.read(path).roles]
    assert configs
    assert all(isinstance(config.build(), config.role) for config in configs)
