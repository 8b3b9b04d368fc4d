"""A primal-dual interior-point method with a filter line search.

The globalisation follows Wächter and Biegler (Math. Program. 106, 2006); equation numbers refer
to it.
"""

from lsopt.methods.interior.main import interior

__all__ = ["interior"]
