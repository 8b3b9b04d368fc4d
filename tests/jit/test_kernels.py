"""The two routes to machine code, and their caches."""

import ctypes
import os
import shutil

import numpy as np
import pytest

from lsopt.arrays import peak
from lsopt.cli import main
from lsopt.jit import store
from lsopt.linalg.routines import integer_written_by
from tests.support import ROOT, hs71, python

USE_A_KERNEL = """
import numpy as np
from lsopt.linalg.triangular import _longest_paths
from lsopt.core.sparsity import Pattern
starts, ends, waiting, queue = (np.array(a, np.int32) for a in ([0, 1, 1], [1], [0, 1], [0, 0]))
_longest_paths(Pattern((2, 2), starts, ends).for_kernels, waiting, queue, level := 0 * queue)
assert level.tolist() == [0, 1]
"""


@pytest.fixture
def copied(tmp_path):
    """Code that runs a kernel of a copy of the package."""
    without_caches = shutil.ignore_patterns("__pycache__", "built")
    shutil.copytree(ROOT / "lsopt", tmp_path / "lsopt", ignore=without_caches)
    return f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n{USE_A_KERNEL}"


def compiles(code, folder, **settings):
    return "compiling" in python(code, NUMBA_CACHE_DIR=str(folder), **settings).stderr


@pytest.mark.parametrize("route", ["", "numba"])
def test_only_the_first_run_compiles_even_with_the_jit_disabled(route, copied, tmp_path):
    assert compiles(copied, tmp_path, LSOPT_KERNELS=route, NUMBA_DISABLE_JIT="1")
    assert not compiles(copied, tmp_path, LSOPT_KERNELS=route)


def test_a_damaged_cache_heals(copied, tmp_path):
    assert compiles(copied, tmp_path, LSOPT_KERNELS="")
    for stored in tmp_path.glob("*/*.o"):
        stored.write_bytes(stored.read_bytes()[:-40])
    assert compiles(copied, tmp_path, LSOPT_KERNELS="")


def test_a_loader_that_fails_its_check_gives_way_to_numbas():
    broken = "import mmap; del mmap.PROT_EXEC\n"
    assert "using Numba's own" in python(broken + USE_A_KERNEL, LSOPT_KERNELS="").stderr


def test_code_that_the_loader_cannot_link_is_left_to_numba(copied, tmp_path):
    unknown = "\nfrom lsopt.jit import elf, route; route._route(); elf._GOTPC64 = elf._GOT64 = 0"
    code = copied.replace("\n", unknown + "\n", 1)
    done = python(code, NUMBA_CACHE_DIR=str(tmp_path), LSOPT_KERNELS="")
    assert "a relocation of type" in done.stderr


def test_the_key_covers_settings_and_constants_from_other_files(copied, tmp_path):
    def key(**settings):
        show = "import lsopt.autodiff.sweep as s, lsopt.jit.store as t\n"
        show += "print(t.fingerprint(s.__name__, ''))"
        return python(f"{copied.splitlines()[0]}\n{show}", **settings).stdout

    first = key()
    assert key(NUMBA_THREADING_LAYER="omp") == first != key(NUMBA_BOUNDSCHECK="1")
    source = tmp_path / "lsopt/autodiff/programs.py"
    source.write_text(source.read_text().replace("WIDTH = 5", "WIDTH = 66"))
    assert key() != first


def test_an_install_that_cannot_be_written_caches_in_the_users_folder(copied, tmp_path):
    (tmp_path / "lsopt/jit/__pycache__").write_text("")  # a file in its way stops even root
    assert compiles(copied, "", XDG_CACHE_HOME=str(tmp_path / "home"), LSOPT_KERNELS="")
    assert list(tmp_path.glob("home/lsopt/*.o"))
    assert compiles(copied, "", XDG_CACHE_HOME=os.devnull, LSOPT_KERNELS="numba")


@pytest.mark.skipif(os.environ.get("LSOPT_KERNELS") == "numba", reason="this route is Numba's own")
def test_after_compiling_ahead_a_solve_needs_neither_numba_nor_scipy(tmp_path):
    assert main(["--compile"]) == 0
    hs71().write(str(tmp_path / "hs71.nl"))
    code = f"import sys; from lsopt.cli import main; main([{str(tmp_path / 'hs71.nl')!r}])\n"
    code += "print('loaded:', *{'numba', 'llvmlite', 'scipy'} & set(sys.modules))"
    done = python(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert "compiling" not in done.stderr and "Optimal" in done.stdout
    assert done.stdout.endswith("loaded:\n")


def test_the_kernels_need_only_what_is_installed_while_the_package_is_built():
    code = """
import importlib, sys
sys.modules.update(dict.fromkeys(["pyomo", "scipy", "feral", "piqp", "cloudpickle", "loky"]))
from lsopt.jit.build import kernel_modules
print(len([importlib.import_module(module) for module in kernel_modules()]))
"""
    assert int(python(code).stdout) > 30


def test_a_kernel_refuses_an_array_of_the_wrong_kind():
    for wrong in (np.zeros(4, np.float32), np.zeros(8)[::2]):
        with pytest.raises(TypeError, match="contiguous"):
            peak(4, wrong)


@pytest.mark.parametrize("route", ["", "numba"])
def test_what_was_compiled_ahead_is_found_after_a_move(route, copied, tmp_path):
    ahead = "\nfrom lsopt.jit.build import _compile; _compile(['lsopt.linalg.triangular'])"
    python(copied.splitlines()[0] + ahead, LSOPT_KERNELS=route)
    shutil.copytree(tmp_path / "lsopt", tmp_path / "moved/lsopt", copy_function=shutil.copy)
    moved = copied.replace(repr(str(tmp_path)), repr(str(tmp_path / "moved")))
    assert not compiles(moved, tmp_path / "cache", LSOPT_KERNELS=route)


@pytest.mark.parametrize(
    ("word", "integer"), [(ctypes.c_int32, np.int32), (ctypes.c_int64, np.int64)]
)
def test_the_width_of_lapacks_integers_is_measured(word, integer):
    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(word)] * 3)
    def ilaver(major, minor, patch):
        major[0], minor[0], patch[0] = 3, 12, 0

    assert integer_written_by(ctypes.cast(ilaver, ctypes.c_void_p).value) is integer


def test_no_kernel_comes_from_where_another_user_may_write(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    store.save("kernel.o", b"code")
    for exposed, mode in (tmp_path / "lsopt", 0o775), (tmp_path / "lsopt/kernel.o", 0o646):
        assert list(store.stored("kernel.o")) == [b"code"]
        before = exposed.stat().st_mode
        exposed.chmod(mode)
        assert not list(store.stored("kernel.o"))
        exposed.chmod(before)
    (tmp_path / "lsopt/kernel.o").rename(tmp_path / "lsopt/other.o")
    assert not list(store.stored("other.o"))
    (tmp_path / "lsopt").chmod(0o777)
    store.save("kernel.o", b"newer")  # into a folder of this user's own
    assert list(store.stored("kernel.o")) == [b"newer"]
