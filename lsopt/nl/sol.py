"""Write AMPL's .sol format."""

from pathlib import Path

from lsopt.arrays import Floats, Indices
from lsopt.core.solution import Result
from lsopt.nl.decimals import lines
from lsopt.nl.header import Header

REAL_VARIABLE_SUFFIX = 4


def write_sol(
    path: Path,
    header: Header,
    title: str,
    result: Result,
    suffixes: dict[str, tuple[Indices, Floats]],
) -> None:
    """The message ends at the first blank line, so it is kept to one line whatever names it
    holds.
    """
    message = " ".join(f"{title}: {result.report.message}".split())
    # A second option of 3 would announce a tolerance that we do not pass on.
    options = [1 if k == 1 and value == 3 else value for k, value in enumerate(header.options)]
    options = options if len(options) >= 3 else [1, 1, 0]
    counts = [len(options), *options, header.m, len(result.duals), header.n, len(result.x)]
    with path.open("wb") as file:
        file.write((f"{message}\n\nOptions\n" + "".join(f"{count}\n" for count in counts)).encode())
        file.write(lines(result.duals) + lines(result.x))
        if not header.takes_suffixes:  # such a reader takes the last lines for the variables
            return
        file.write(f"objno 0 {result.report.status.value}\n".encode())
        for name, (columns, values) in suffixes.items():
            if len(columns):
                heading = f"suffix {REAL_VARIABLE_SUFFIX} {len(columns)} {len(name) + 1} 0 0"
                file.write(f"{heading}\n{name}\n".encode() + lines(values, columns))
