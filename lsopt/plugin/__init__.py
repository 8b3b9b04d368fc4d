"""The Pyomo solver `cnsqp`."""
