"""The interface of cyipopt: its class `Problem`, and its `minimize_ipopt`."""
