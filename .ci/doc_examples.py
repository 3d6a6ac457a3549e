"""Run the Python examples of the README and the manual, each page in a namespace of its own."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)

plt.switch_backend("Agg")
warnings.simplefilter("ignore")
for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
    blocks, names = BLOCK.findall(page.read_text(encoding="utf-8")), {"__name__": "example"}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        for number, block in enumerate(blocks, 1):
            exec(compile(block, f"{page.name}, example {number}", "exec"), names)
    plt.close("all")
    print(f"{page.name}: {len(blocks)} examples ran")
