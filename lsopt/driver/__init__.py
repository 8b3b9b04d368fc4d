"""Runs a solve. From the outside in:

solve.py             checks the problem, and makes the Result
complementarity.py   turns a model with complementarity into a series of smooth ones
loop.py              runs the attempts that the table in recovery/ calls for
formulation.py       lifts and presolves a smooth model, and brings its outcome back
runner.py            runs a method once, in the scales of frame.py
monitor/             watches each iterate of an attempt
outcome.py           says what failed attempts amount to
"""
