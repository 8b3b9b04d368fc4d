"""The types that everything shares: patterns, problems, scales, and the monitor."""
