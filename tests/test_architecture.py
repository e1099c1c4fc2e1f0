import ast
import graphlib
import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"text", "caveats", "version", "options", "arithmetic", "lazy", "_exact"},
    {"errors"},
    {"schema"},
    {"units"},
    {"quantities"},
    {"models", "linalg"},
    {"mps", "curves"},
    {"sums"},
    {"thermal", "tangent"},
    {"evolve"},
    {"spectra", "couplings", "storage"},
    {"jobs", "references"},
    {"estimate"},
    {"checking", "results", "validating"},
    {"api"},
    {"comparison"},
    {"cli"},
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "daoe").rglob("*.py")
}


def imports(path):
    """The modules that a file imports anywhere, for type checking too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module or "" for name in names)


def test_layers_import_only_downward():
    level = {f"daoe.{part}": index for index, parts in enumerate(LAYERS) for part in parts}
    level |= {"daoe": level["daoe.api"] + 0.5, "daoe.__main__": len(LAYERS)}

    def layer(module):
        return ".".join(module.split(".")[:2])

    for module, path in MODULES.items():
        used = {layer(name) for name in imports(path) if name.split(".")[0] == "daoe"} - {layer(module)}
        assert all(level[part] < level[layer(module)] for part in used), path


def test_no_imports_in_a_circle():
    graph = {module: set(imports(path)) - {module} for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= MODULES.keys()


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {name for name, path in MODULES.items() if path.name == "__init__.py"} | {
        "daoe._exact"
    }


def test_the_exact_reference_is_independent():
    names = [name for path in (ROOT / "exact").rglob("*.py") for name in imports(path)]
    assert names
    assert not [name for name in names if name.split(".")[0] == "daoe"]


def test_each_folder_names_the_file_to_read_first():
    for path in (ROOT / "daoe").glob("*/__init__.py"):
        text = ast.get_docstring(ast.parse(path.read_bytes()))
        first = re.search(r"[Rr]ead\s+``(\w+\.py)``\s+first", text)
        assert first and path.with_name(first[1]).exists(), path


def test_the_manual_names_files_that_exist():
    for page in (ROOT / "docs").glob("*.md"):
        for name in re.findall(r"`((?:\w+/)+\w+\.py)`", page.read_text(encoding="utf-8")):
            assert (ROOT / "daoe" / name).exists() or (ROOT / name).exists(), f"{page.name}: {name}"


def test_only_the_models_know_how_a_period_was_written():
    outside = [path for path in MODULES.values() if path.parent.name != "models"]
    assert not [path for path in outside if "is_circuit" in path.read_text(encoding="utf-8")]
