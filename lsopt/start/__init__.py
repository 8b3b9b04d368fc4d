"""The point at which a method begins."""
