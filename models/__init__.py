"""Pyomo models: small ones with known answers, and large ones for the benchmarks."""

from collections.abc import Callable
from typing import Any

Builder = Callable[[float], Any]  # from a size factor
