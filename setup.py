"""Compiles the kernels while the package is built, so that the first solve need not."""

import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py


class BuildWithKernels(build_py):
    def run(self) -> None:
        super().run()
        root = Path(__file__).parent if self.editable_mode else Path(self.build_lib)
        code = f"from lsopt.jit.build import compile_all; compile_all({self.editable_mode})"
        # A failure costs only time: a kernel that is missing is compiled at its first use.
        subprocess.run([sys.executable, "-B", "-c", code], cwd=root, check=False)


class WithMachineCode(Distribution):
    """So the wheel is tagged for this Python and platform, which is all that its kernels fit."""

    def has_ext_modules(self) -> bool:
        return True


setup(cmdclass={"build_py": BuildWithKernels}, distclass=WithMachineCode)
