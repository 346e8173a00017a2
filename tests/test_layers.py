"""Imports point down the layers, each heavy library stays in its own, and each job has one home."""

import ast
import re
from pathlib import Path

import pytest

import poisson_deconv

ROOT = Path(poisson_deconv.__file__).parent
LAYERS = [
    "__main__ __init__",
    "cli",
    "survey api",
    "pipeline",
    "report",
    "studies",
    "restore",
    "estimate outcome",
    "selection apertures",
    "methods",
    "prepare",
    "io",
    "scene",
    "psf guide stars inspector",
    "solvers",
    "model",
    "dictionaries",
    "prox",
    "numerics settings monitor",
    "errors version",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
HOMES = {
    "click": "cli",
    "rich": "api",
    "matplotlib": "report",
    "distributed": "survey",
    "astropy": "io",
    "yaml": "io",
    "regions": "io",
    "onnxruntime": "numerics",
    "torch": "nowhere",
}
# The only files that may call these, so that files and arrays are prepared alike and once.
CALLERS = {
    "Detector": {"prepare/frame.py"},
    "Optics": {"prepare/frame.py"},
    "prepare_psf": {"io/psf/given.py"},
    "restore_bands": {"restore.py", "pipeline/pieces.py"},
}


def nodes(kind, folder=""):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield path.relative_to(ROOT).as_posix(), node


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.py")), ids=lambda p: str(p.relative_to(ROOT)))
def test_imports_point_down(path):
    own = path.relative_to(ROOT).parts[0].removesuffix(".py")
    for top, *rest in imports(path):
        assert HOMES.get(top, own) == own
        if top == "poisson_deconv" and rest[0] != own:
            assert DEPTH[rest[0]] > DEPTH[own]


def test_the_training_never_sees_the_benchmarks():
    files = (Path(__file__).parents[1] / "training").rglob("*.py")
    tops = {names[0] for path in files for names in imports(path)}
    assert "poisson_deconv" in tops and "benchmarks" not in tops


def test_data_are_prepared_in_one_place():
    calls = [(ast.unparse(call.func), file) for file, call in nodes(ast.Call)]
    assert {name: {file for one, file in calls if one == name} for name in CALLERS} == CALLERS


def test_io_is_handed_no_function():
    kinds = {ast.unparse(one.annotation) for _, one in nodes(ast.arg, "io") if one.annotation}
    assert kinds and not [kind for kind in kinds if "Callable" in kind]


def test_no_stage_takes_its_settings_untyped():
    untyped = {
        file
        for file, node in nodes((ast.arg, ast.AnnAssign))
        if re.fullmatch(r"(self\.)?_?settings: Any\b.*", ast.unparse(node))
    }
    assert untyped == {"api/calls.py"}  # the keywords of the exported functions
