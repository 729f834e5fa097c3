"""The import rules of docs/architecture.md."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
import trio

from tests.online.service.rig import PATIENCE_S, TOWN, Server, request, stick_to

ROOT = Path(__file__).parents[1]
SHARED = {"online.arrays", "online.errors", "online.protocol"}
ONLINE = {*SHARED, "online.convex", "online.ev", "online.operator", "online.utility", "online.service"}
MAY_IMPORT = {
    "online.arrays": set(),
    "online.errors": set(),
    "online.protocol": SHARED,
    "online.convex": SHARED,
    "online.ev": SHARED,
    "online.operator": {*SHARED, "online.convex"},
    "online.utility": {*SHARED, "online.convex"},
    "online.service": {*SHARED, "online.operator"},
    "scenarios": ONLINE,
    "sim": {*ONLINE, "scenarios", "simpy"},
    "gridswap": {*ONLINE, "scenarios", "sim"},
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for package in ("online", "scenarios", "sim", "gridswap")
    for path in (ROOT / package).rglob("*.py")
}


def layer_of(module):
    parts = module.split(".")
    return ".".join(parts[:2]) if parts[0] == "online" else parts[0]


def imports(tree):
    """Those inside functions count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would slip past these rules"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_layer_imports_only_those_below_it():
    assert {layer_of(module) for module in MODULES} == {*MAY_IMPORT, "online.__init__"}
    forbidden = {
        (module, layer)
        for module, tree in MODULES.items()
        for layer in map(layer_of, imports(tree))
        if layer in {*MAY_IMPORT, "simpy"} - {layer_of(module), *MAY_IMPORT.get(layer_of(module), ())}
    }
    assert forbidden == {("sim.__main__", "gridswap")}, "`python -m sim` is the one exception"


def test_studies_do_not_import_the_report():
    studies = [tree for module, tree in MODULES.items() if module.startswith("sim.studies.")]
    assert studies
    assert [name for tree in studies for name in imports(tree) if name.startswith("sim.report")] == []


def test_no_two_internal_classes_share_a_name():
    internal = (tree for module, tree in MODULES.items() if not module.startswith("gridswap."))
    names = [node.name for tree in internal for node in tree.body if isinstance(node, ast.ClassDef)]
    assert sorted(name for name in set(names) if names.count(name) > 1 and not name.startswith("_")) == []


WITHOUT_SIM = (
    "import sys; sys.modules['sim'] = sys.modules['simpy'] = None; from gridswap._cli import main; main()"
)


@pytest.mark.parametrize("charging", ["immediate", "planned"])
@pytest.mark.slow
def test_serve_and_utility_commit_an_ev_with_no_simulator_installed(tmp_path, charging):
    (tmp_path / "town.toml").write_text(TOWN)

    def start(*words):
        command = [sys.executable, "-c", WITHOUT_SIM, *words, tmp_path / "town.toml", "--until-eof"]
        return subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    options = ["--port=0", "--speed=20", f"--journal={tmp_path / 'j'}", f"--set=scheduler.charging={charging}"]
    with start("serve", *options) as server:
        url = server.stdout.readline().strip()
        with start("utility", f"--url={url}") as utility:
            assert utility.stdout.readline() == "ready\n"
            commit = trio.run(ask_for_a_swap, url)
            for process in (utility, server):
                process.communicate(timeout=PATIENCE_S)
    assert (commit["station"], server.returncode, utility.returncode) == ("west", 0, 0)


async def ask_for_a_swap(url):
    with trio.fail_after(PATIENCE_S):
        async with trio.open_nursery() as nursery:
            server = Server(url, nursery, None, None)
            async with server.client("ev") as ev:
                await ev.say(request("taxi"))
                await ev.expect("receipt")
                server.add_stations(west=5, east=5)
                commit = await stick_to(ev, "west")
            nursery.cancel_scope.cancel()
    return commit
