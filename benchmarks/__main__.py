"""Rerun the benchmarks that are shipped: `python -m benchmarks`. It takes about ten minutes."""

import subprocess
import sys

TIMINGS = """
compare files often quadratic fixed_costs resolve growth
wins thesis_scale descent_speed descent_million blocks integers
thesis_tables descent_tables power_flow
""".split()

if __name__ == "__main__":
    for name in TIMINGS:
        print(f"\n== {name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
