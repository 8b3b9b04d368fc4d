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
