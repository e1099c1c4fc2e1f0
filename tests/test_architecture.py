import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors", "version"},
    {"schema"},
    {"models", "tensors"},
    {"engines"},
    {"analysis"},
    {"storage"},
    {"runs"},
    {"estimation"},
    {"plots"},
    {"api"},
    {"cli"},
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_layers_import_only_downward():
    level = {part: index for index, parts in enumerate(LAYERS) for part in parts}
    for path in (ROOT / "daoe").rglob("*.py"):
        own = path.relative_to(ROOT / "daoe").parts[0].removesuffix(".py")
        if own not in ("__init__", "__main__"):
            used = {name.split(".")[1] for name in imports(path) if name.startswith("daoe.")} - {own}
            assert all(level[part] < level[own] for part in used), path


def test_the_exact_reference_is_independent():
    names = [name for path in (ROOT / "exact").rglob("*.py") for name in imports(path)]
    assert names
    assert not [name for name in names if name.split(".")[0] == "daoe"]
