"""Models in blocks that share a few variables: `lsopt.solve_blocks`."""
