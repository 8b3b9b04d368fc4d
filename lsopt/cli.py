"""The `cnsqp` executable, which speaks AMPL's solver protocol."""

import gc
import os
import sys
import warnings
from pathlib import Path

from lsopt.errors import InputError
from lsopt.options import describe_options, parse_options
from lsopt.options.ipopt import as_number, settings_in
from lsopt.runtime.streams import writer_to
from lsopt.version import VERSION

USAGE = """usage: cnsqp STUB[.nl] [-AMPL] [name=value ...]

Solves the model in STUB.nl, with the names in STUB.row and STUB.col if they exist.
  -AMPL, -s   write the solution to STUB.sol
  -oFILE      write it to FILE
  --check     look for mistakes in the model, without solving it
  -=          list the options, which $cnsqp_options may also set
  --compile   compile all kernels now, as for a container image
  -v          print the version"""
_OF_A_MODEL = {"-AMPL", "-s", "--check"}
_PATHS = "output_file", "option_file_name"


def console() -> None:
    """The process's entry point, which spares the time of starting and ending what one solve
    never uses.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")  # much of a large array is never touched
    warnings.formatwarning = lambda message, *_, **__: f"cnsqp: {message}\n"
    gc.set_threshold(100_000)
    from lsopt.runtime.memory import keep_freed_memory  # this loads NumPy, which reads the settings

    keep_freed_memory()
    code = 0
    try:
        code = main()
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has gone; Python would complain again as it ends
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(code)


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    named = [word[2:] for word in arguments if word.startswith("-o") and word[2:]]
    arguments = [word for word in arguments if not (word.startswith("-o") and word[2:])]
    flags = {word for word in arguments if word.startswith("-") and not word[1:2].isdigit()}
    words = [word for word in arguments if word not in flags]
    if flags & {"-v", "--version"}:
        print(f"cnsqp {VERSION} (lsopt; ASL(20160307) protocol)")
    elif flags == {"--compile"}:
        from lsopt.jit.build import compile_all

        return 0 if compile_all() else 1
    elif "-=" in flags:
        for name, default, allowed, text in describe_options():
            print(f"{name:22} {text} Takes {allowed}; default {default}.")
    elif flags & {"-h", "--help", "-?"}:
        print(USAGE)
    elif not words or flags - _OF_A_MODEL:
        unknown = "".join(f"cnsqp: unknown flag {flag}\n" for flag in sorted(flags - _OF_A_MODEL))
        print(unknown + USAGE, file=sys.stderr)
        return 2
    else:
        try:
            path = Path(words[0] if words[0].lower().endswith(".nl") else f"{words[0]}.nl")
            if "--check" in flags:
                return _check(path, _settings(words[1:]))
            settings = _settings(words[1:])
            is_wanted = flags or as_number(settings.get("wantsol")) % 2 == 1
            beside = path.with_suffix(".sol") if is_wanted else None
            return _solve(path, settings, Path(named[-1]) if named else beside)
        except InputError as error:
            print(f"cnsqp: {error}", file=sys.stderr)
            return 1
        except MemoryError as error:  # while the file is read; a solve has a status for it
            print(f"cnsqp: out of memory{': ' * bool(error.args)}{error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def _settings(words: list[str]) -> dict[str, str]:
    """From the environment, then the command line."""
    text = os.environ.get("cnsqp_options", "")
    return settings_in(" ".join([text, *map(_with_quoted_path, words)]))


def _with_quoted_path(word: str) -> str:
    """The shell has taken the quotes off a path with a space."""
    name, equals, path = word.partition("=")
    if name not in _PATHS or not equals or path.startswith(("'", '"')):
        return word
    return f"{name}='{path}'" if '"' in path else f'{name}="{path}"'


def _check(path: Path, settings: dict[str, str]) -> int:
    from lsopt.solving.files import check_file

    write = writer_to([sys.stdout])
    assert write
    write(f"{check_file(path, parse_options(settings))}\n")
    return 0


def _solve(path: Path, settings: dict[str, str], solution: Path | None) -> int:
    options = parse_options(settings)

    from lsopt.driver.request import Request
    from lsopt.solving.files import solve_file

    request = Request(writer_to([sys.stdout]), takes_integers=True)
    solve_file(path, options, request, solution)
    return 130 if request.interrupted else 0
