"""Solves a smooth model. From the outside in:

loop.py          runs the attempts that the table in recovery/ calls for
formulation.py   lifts and presolves a model, and brings its outcome back
runner.py        runs a method once, in the scales of frame.py
monitor/         watches each iterate of an attempt
outcome.py       says what failed attempts amount to
"""
