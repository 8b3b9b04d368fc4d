"""Rerun every published timing: `python -m benchmarks`. It takes about a quarter of an hour."""

import subprocess
import sys

TIMINGS = """
compare files often quadratic fixed_costs resolve growth
wins thesis_scale descent_speed descent_million blocks integers
""".split()

if __name__ == "__main__":
    for name in TIMINGS:
        print(f"\n== {name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
