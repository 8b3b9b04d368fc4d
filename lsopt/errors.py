"""The errors that bad input raises."""


class InputError(ValueError):
    """Input that lsopt refuses; the message names the cause."""


class OptionError(InputError):
    """An unknown option, or a value outside its range."""


def with_missing_data(text: str, names: list[str]) -> str:
    return f"{text}; NaN or None is the value of {', '.join(names)}" if names else text


class ModelError(InputError):
    """A model that lsopt, or the chosen method, cannot take."""


class NlFileError(InputError):
    """A corrupt, truncated or unsupported .nl file."""


def is_own(error: BaseException) -> bool:
    """Whether it arose in lsopt's arithmetic, and not in a function or callback of the user's."""
    import traceback  # a solve that raises nothing is spared its import

    modules = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    calls_user = any(name.startswith("lsopt.external") for name in modules)
    return not calls_user and all(name.startswith(("lsopt.", "numpy.")) for name in modules)


class CyIpoptEvaluationError(ArithmeticError):
    """Raise it in a callback of `lsopt.Problem` where the function is undefined."""
