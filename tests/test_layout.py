"""Imports run down the layers, and private members are not read from outside."""

import ast
import graphlib
import importlib.util
from collections import defaultdict
from pathlib import Path

import pytest

import mne_eogclean.methods

ROOT = Path(mne_eogclean.__file__).parent
LAYERS = [
    "__main__ cli demo",
    "batch compare report",
    "_clean storage decoding",
    "methods",
    "cleaner",
    "stream",
    "metrics simulation viz",
    "ocular",
    "recording",
    "kernels",
    "_checks _docs _files _logging _panels _typing __init__",
]
DEPTH = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """Yield the package's modules, and the other packages, that a module imports."""
    package = ".".join(["", "top", *module.split(".")[:-1]])[1:]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            target = "." * node.level + (node.module or "")
            target = importlib.util.resolve_name(target, package)
            for alias in node.names:
                names = f"{target}.{alias.name}", target, f"{target}.__init__"
                names = [name.removeprefix("top.") for name in names]
                yield next((name for name in names if name in TREES), target)


def test_imports_run_downward_without_a_circle():
    graph = {module: set(imports(module)) & TREES.keys() for module in TREES}
    for module, targets in graph.items():
        for target in targets:
            depths = [DEPTH[name.split(".")[0]] for name in (module, target)]
            assert depths[0] <= depths[1], (module, target)
    graphlib.TopologicalSorter(graph).prepare()


def test_kernels_never_import_mne():
    for module in TREES:
        if module.startswith("kernels"):
            assert not any(name.split(".")[0] == "mne" for name in imports(module))


def test_methods_hold_only_cleaners():
    listed = {path.split(".")[0] for path in mne_eogclean.methods.METHODS.values()}
    assert {path.stem for path in ROOT.glob("methods/*.py")} == listed | {"__init__"}


def is_private(name):
    # Named tuples' methods are public, despite their underscore.
    public = ("_replace", "_asdict", "_fields", "_make")
    return name.startswith("_") and not name.endswith("__") and name not in public


def folder(module):
    return module.split(".")[0]


def own_members(tree):
    """Return the names that a module defines, in its classes or at its top."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            names.add(getattr(node, "attr", None) or getattr(node, "id", None))
    return names


def private_reads(tree):
    """Yield the private names that a module takes from anything but ``self``."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                yield from filter(is_private, [node.attr])
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from filter(is_private, (alias.name for alias in node.names))
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("attr"):
            owner, name = [*node.args, None, None][:2]
            if isinstance(name, ast.Constant) and ast.unparse(owner) != "self":
                yield from filter(is_private, [name.value])


def trespasses(trees):
    """Return each module and a private name that it reads from another folder."""
    members = defaultdict(set)
    for module, tree in trees.items():
        members[folder(module)] |= own_members(tree)
    return sorted(
        (module, name)
        for module, tree in trees.items()
        for name in set(private_reads(tree)) - members[folder(module)]
        if any(name in others for others in members.values())
    )


def test_no_private_member_is_read_from_another_folder():
    assert trespasses(TREES) == []


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("model._setup_", "_setup_"),
        ("self._model._check_fitted()", "_check_fitted"),
        ("getattr(x, '_row_scales')", "_row_scales"),
        ("from ..recording.scanning import _analyse", "_analyse"),
    ],
)
def test_such_a_read_would_be_found(line, name):
    trees = TREES | {"stream.new": ast.parse(line)}
    assert trespasses(trees) == [("stream.new", name)]
