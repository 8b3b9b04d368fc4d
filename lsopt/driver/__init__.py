"""Runs a solve. From the outside in:

solve.py             checks the problem, and makes the Result
complementarity.py   turns a model with pairs into a series of smooth ones
formulations.py      builds the chain for a smooth one, and brings its ending back
loop.py              runs the attempts of attempts.py, in the sizes of frame.py
monitor/             watches each iterate of an attempt
outcome.py           says what failed attempts amount to
"""
