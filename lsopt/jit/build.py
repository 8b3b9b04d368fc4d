"""Compile every kernel ahead: when the package is built, or by `cnsqp --compile`."""

import compileall
import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lsopt.jit import KERNELS
from lsopt.runtime.threads import available_cores

PACKAGE = Path(__file__).parent.parent


def kernel_modules() -> list[str]:
    """The longest first, which is about the order of their compile times."""
    texts = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    paths = sorted((p for p in texts if "\n@kernel\n" in texts[p]), key=lambda p: -len(texts[p]))
    names = (".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths)
    return [name.removesuffix(".__init__") for name in names]


def compile_all(with_bytecode: bool = True) -> bool:
    """On every core. True if it succeeded."""
    modules, workers = kernel_modules(), min(available_cores(), 4)

    def work(first: int) -> int:
        # -P keeps the working folder off the path.
        command = [sys.executable, "-P", "-m", __name__, *modules[first::workers]]
        path = os.pathsep.join(filter(None, (str(PACKAGE.parent), os.environ.get("PYTHONPATH"))))
        return subprocess.run(command, env=os.environ | {"PYTHONPATH": path}).returncode

    with ThreadPoolExecutor(workers) as pool:
        failures = list(pool.map(work, range(workers)))
    if with_bytecode:  # pip does this itself, but not for an editable install
        compileall.compile_dir(PACKAGE, quiet=2)
    return not any(failures)


def _compile(modules: list[str]) -> None:
    from lsopt.jit import route, store

    store.keep_with_package()
    for module in modules:
        importlib.import_module(module)
        for kernel in KERNELS[module]:
            route.load(kernel)


if __name__ == "__main__":
    _compile(sys.argv[1:])
