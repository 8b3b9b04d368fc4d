"""Sweep results that were pickled by the first release name their class by this module."""

from lsopt.result import Outcome as Outcome
