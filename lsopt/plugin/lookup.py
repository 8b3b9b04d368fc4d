"""Find a component by its name, safely in any thread."""

from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.componentuid import ComponentUID


class _Name(ComponentUID):
    """Pyomo parses all names with one lexer, whose position another thread may move.

    This one parses with a copy.
    """

    _copy: Any = None

    @property
    def _lex(self) -> Any:
        if self._copy is None:
            self._copy = ComponentUID._lex.clone()
        return self._copy


def find_component(model: BlockData, name: str) -> Any:
    """None if the model has no such component, or the text is no name."""
    try:
        return _Name(name).find_component_on(model)
    except (OSError, ValueError, LookupError, AssertionError):
        return None
