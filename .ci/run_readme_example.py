"""Run the README's first example with the installed package, which must compile nothing."""

import subprocess
import sys
import tempfile
from pathlib import Path

readme = Path(__file__).parent.parent.joinpath("README.md").read_text(encoding="utf-8")
example = readme.split("```python\n")[1].split("```")[0]
with tempfile.TemporaryDirectory() as folder:  # away from the source
    command = [sys.executable, "-c", example]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
print(done.stdout, done.stderr)
sys.exit(
    bool(done.returncode) or not done.stdout.startswith("optimal ") or "compiling" in done.stderr
)
