"""The rules of docs/architecture.md, read off the import statements."""

import ast
from pathlib import Path

import hullreduce

PACKAGE = Path(hullreduce.__file__).parent
LAYERS = ["cli", "estimator", "pipeline", "results", "scan", "storage", "geometry", "kernels"]
LIBRARY_HOMES = {"dask": "scan", "distributed": "scan", "zarr": "storage", "click": "cli"}
ORCHESTRATORS = {"airflow", "dask_jobqueue", "snakemake"}


def imported(node):
    """The dotted names that `node` imports when it runs, inside functions too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


IMPORTS = [
    (path.relative_to(PACKAGE).with_suffix("").parts, name.split("."))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.name != "__main__.py"
    for name in imported(ast.parse(path.read_text(encoding="utf-8")))
]


def offenders(is_wrong):
    return [f"{'/'.join(module)} imports {'.'.join(name)}" for module, name in IMPORTS if is_wrong(module[0], name)]


def depth(layer):
    """Modules outside the layers, such as the errors, lie below them all."""
    return LAYERS.index(layer) if layer in LAYERS else len(LAYERS)


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)
    assert offenders(lambda layer, name: name[0] == "numba" and layer == "kernels"), "the imports were not found"


def test_imports_run_downward():
    assert not offenders(lambda layer, name: name[0] == "hullreduce" and name[1:] and depth(name[1]) < depth(layer))


def test_each_library_stays_in_its_layer():
    assert not offenders(lambda layer, name: LIBRARY_HOMES.get(name[0], layer) != layer)


def test_the_mathematics_knows_nothing_of_files():
    assert not offenders(lambda layer, name: layer in ("geometry", "kernels") and name[0] == "fsspec")


def test_no_orchestrator_is_imported():
    assert not offenders(lambda layer, name: name[0] in ORCHESTRATORS)


def test_no_private_name_crosses_modules():
    assert not offenders(lambda layer, name: name[0] == "hullreduce" and name[-1][0] == "_" and name[-1][:2] != "__")


def test_every_public_name_loads_and_is_documented():
    assert [name for name in hullreduce.__all__ if not getattr(hullreduce, name).__doc__] == []
