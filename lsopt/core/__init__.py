"""The types that everything shares: arrays, patterns, problems, sizes, and the monitor."""
