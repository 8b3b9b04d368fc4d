"""One whole solve, from a Problem or a file to a Result."""
