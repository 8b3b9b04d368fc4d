"""Pickled results of a sweep may name their class by this module."""

from lsopt.modelling.sweep_worker import Outcome as Outcome
