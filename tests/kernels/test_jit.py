import ast
import errno
import logging
import os
import shutil
import struct
import sys
import types
from pathlib import Path

import mne
import pytest

import mne_eogclean
from mne_eogclean.kernels.jit import jit, jit_exact

SOURCE = "def _double(x):\n    return 2 * x\n"


def test_the_log_tells_of_each_compilation(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    module, path = types.ModuleType("mne_eogclean.kernel"), tmp_path / "kernel.py"
    monkeypatch.setitem(sys.modules, module.__name__, module)

    def logged(filename, level=logging.INFO):
        exec(compile(SOURCE, filename, "exec"), vars(module))
        caplog.clear()
        with caplog.at_level(level, "mne"):
            assert jit(module._double)(3) == 6
        return sorted(set(caplog.messages))  # pytest may listen at two loggers

    path.write_text(SOURCE)
    assert logged(path) == ["Compiling the kernel double, once for this installation"]
    assert logged(path) == []  # it comes from the cache
    (message,) = logged("<no file, and so no cache>")
    assert "in every run until NUMBA_CACHE_DIR names a writable folder" in message
    assert logged("<no file, and so no cache>", logging.WARNING) == []


FACTOR = 1234.5678  # easy to find in the machine code


class CachedKernel:
    """A kernel in a file of its own, which each call loads as a new process would."""

    def __init__(self, module, path):
        self.module, self.path = module, path
        self.folder = path.parent / "__pycache__"
        self.write(FACTOR)

    def write(self, factor):
        self.path.write_text(f"def _scale(x):\n    return {factor} * x\n")

    def load(self, decorator=jit):
        exec(compile(self.path.read_text(), self.path, "exec"), vars(self.module))
        return decorator(self.module._scale)

    def run(self, decorator=jit):
        """Return the kernel's value at 1, and whether it came from the cache."""
        kernel = self.load(decorator)
        return kernel(1.0), bool(kernel.compiled.stats.cache_hits)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    module = types.ModuleType("mne_eogclean.kernel")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    return CachedKernel(module, tmp_path / "kernel.py")


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    # This one still unpickles, and would give a wrong result.
    "altered": lambda data: data.replace(struct.pack("d", FACTOR), bytes(8)),
}


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", "empty"), ("nbi", "truncated"), ("nbi", "garbage")]
    + [("nbc", damage) for damage in DAMAGE],
)
def test_a_damaged_cache_is_replaced(kernel, suffix, damage):
    assert kernel.run() == (FACTOR, False)
    (file,) = kernel.folder.glob(f"*.{suffix}")
    sound = file.read_bytes()
    file.write_bytes(DAMAGE[damage](sound))
    assert file.read_bytes() != sound
    assert kernel.run() == (FACTOR, False)
    assert kernel.run() == (FACTOR, True)


def test_a_cache_folder_may_become_unusable(kernel, caplog):
    scale = kernel.load()
    scale.bind()
    shutil.rmtree(kernel.folder)
    kernel.folder.touch()  # unlike a permission, this stops root too
    with caplog.at_level(logging.INFO, "mne"):
        assert scale(1.0) == FACTOR
    assert "The kernel scale could not be cached" in caplog.text


@pytest.mark.parametrize("unwritten", [(".nbi", ".nbc"), (".nbc",)])
def test_a_full_disk_never_revives_an_older_kernel(kernel, monkeypatch, unwritten):
    def replace(source, target, original=os.replace):
        if str(target).endswith(unwritten):
            raise OSError(errno.ENOSPC, "No space left on device")
        original(source, target)

    assert kernel.run() == (FACTOR, False)
    kernel.write(2.0)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert kernel.run() == (2.0, False)
    assert kernel.run() == (2.0, False)
    assert kernel.run() == (2.0, True)


def test_other_options_are_compiled_anew(kernel):
    assert kernel.run(jit) == (FACTOR, False)
    assert kernel.run(jit_exact) == (FACTOR, False)
    assert kernel.run(jit) == (FACTOR, True)


def names(nodes, context):
    return {
        node.id
        for top in nodes
        for node in ast.walk(top)
        if isinstance(node, ast.Name) and isinstance(node.ctx, context)
    }


def kernels(tree, decorators=("jit", "jit_exact")):
    return [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
        and names(node.decorator_list, ast.Load) & set(decorators)
    ]


def foreign_globals(tree):
    """Return the names whose values come from other files of the package."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                origin = getattr(node, "module", None) or alias.name
                if getattr(node, "level", 0) or origin.startswith("mne_eogclean"):
                    found.add(alias.asname or alias.name.split(".")[0])
    for node in tree.body:  # constants that are computed from those
        is_assignment = isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign)
        if is_assignment and node.value and names([node.value], ast.Load) & found:
            found |= names([node], ast.Store)
    return found


def foreign_reads(tree):
    """Yield each kernel and a name that it takes from another file of the package."""
    foreign = foreign_globals(tree)
    for function in kernels(tree):
        arguments = {x.arg for x in ast.walk(function.args) if isinstance(x, ast.arg)}
        read = names(function.body, ast.Load) - names(function.body, ast.Store)
        read = (read - arguments) | names(function.args.defaults, ast.Load)
        yield from ((function.name, name) for name in sorted(read & foreign))


def nan_tests(tree):
    """Yield each kernel under fastmath and its mention of NaN or infinity."""
    for function in kernels(tree, ["jit"]):
        for node in ast.walk(function):
            word = getattr(node, "attr", None) or getattr(node, "id", None)
            if word in ("nan", "inf", "isnan", "isinf", "isfinite"):
                yield function.name, word


EXAMPLE = """
import numpy as np
from . import growth
from .._typing import Array
from .other import LIMIT, SHADOWED, solve

_OWN = 2.0
_DERIVED = 2 * LIMIT

@jit_exact
def sound(x: Array, SHADOWED):
    return np.isnan(_OWN * x * SHADOWED)

@jit
def stale(x, limit=LIMIT):
    return np.isnan(solve(x) * _DERIVED * growth.SLACK)
"""


def test_the_scans_find_what_they_look_for():
    tree = ast.parse(EXAMPLE)
    stale = ["LIMIT", "_DERIVED", "growth", "solve"]
    assert list(foreign_reads(tree)) == [("stale", name) for name in stale]
    assert list(nan_tests(tree)) == [("stale", "isnan")]


@pytest.fixture(scope="module")
def kernel_files():
    paths = Path(mne_eogclean.__file__).parent.rglob("*.py")
    sources = {path: path.read_bytes() for path in paths}
    trees = {path: ast.parse(text) for path, text in sources.items() if b"jit" in text}
    assert any(map(kernels, trees.values()))
    return trees


def test_kernels_take_nothing_from_other_files(kernel_files):
    """Numba would keep the old value or code when only that other file changes."""
    found = [(p.name, *x) for p, t in kernel_files.items() for x in foreign_reads(t)]
    assert found == []


def test_kernels_under_fastmath_do_not_test_for_nan(kernel_files):
    """The compiler may assume there that every number is finite."""
    found = [(p.name, *x) for p, t in kernel_files.items() for x in nan_tests(t)]
    assert found == []
