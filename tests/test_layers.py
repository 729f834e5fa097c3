import ast
from pathlib import Path

import online


def test_online_never_imports_the_simulator():
    imported = set()
    for path in Path(online.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add((node.module or "").partition(".")[0])
    assert "trio" in imported
    assert not imported & {"sim", "simpy", "scenarios", "gridswap"}
