"""What can be proved of a model from its expressions: convexity, and cones."""
