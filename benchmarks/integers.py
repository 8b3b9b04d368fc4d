"""The CPU time of `cnsqp` on three mixed-integer models, beside Bonmin's if that is on the PATH.

python -m benchmarks.integers [--seconds 60]
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pyomo.environ as pyo

from models.integers import best_subset, switched_control, unit_sizing


def result_of(command: list[str], model: pyo.ConcreteModel, folder: str) -> str:
    """The objective, the result code and the CPU seconds of the whole process."""
    path, symbols = model.write(f"{folder}/model.nl")
    process = subprocess.Popen([command[0], path, "-AMPL", *command[1:]], stdout=subprocess.DEVNULL)
    usage = os.wait4(process.pid, 0)[2]
    text = Path(path).with_suffix(".sol").read_text()
    head, code = re.split(r"objno 0 (\d+)", text)[:2]
    variables = model.solutions.symbol_map[symbols].bySymbol
    count = sum(name.startswith("v") for name in variables)
    for j, number in enumerate(head.split()[-count:]):
        variables[f"v{j}"].set_value(float(number), skip_validation=True)
    return f"{pyo.value(model.cost):14.8g} code {code:3} {usage.ru_utime + usage.ru_stime:6.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds = parser.parse_args().seconds
    commands = [[str(Path(sys.executable).with_name("cnsqp")), f"time_limit={seconds}"]]
    if bonmin := shutil.which("bonmin"):
        commands.append([bonmin, f"bonmin.time_limit={seconds}"])
    with tempfile.TemporaryDirectory() as folder:
        for build in (switched_control, best_subset, unit_sizing):
            cells = (result_of(command, build(), folder) for command in commands)
            print(f"{build.__name__:18}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
