"""Execute the notebooks: in full to store their outputs, or on a small setting to check them."""

import argparse
import os
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
# A warning as Python prints it: its file and line, the message, and the line of code.
WARNING = re.compile(r"^\S+\.py:\d+: (\w+Warning: .*)\n(?:  .*\n)?", re.MULTILINE)
OURS = ("Link", "Data", "Sampling", "Inference", "Convergence")


def tidy(cell):
    """Of stderr keep this package's warnings, without the paths of the machine that ran them."""
    for output in cell.get("outputs", []):
        if output.get("name") == "stderr":
            found = WARNING.findall(output["text"])
            output["text"] = "".join(f"{text}\n" for text in found if text.startswith(OURS))
    if "outputs" in cell:
        cell["outputs"] = [output for output in cell["outputs"] if output.get("text") != ""]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the notebooks; all by default")
    parser.add_argument("--small", action="store_true", help="few draws, and nothing is written")
    parser.add_argument("--paper-data", type=Path, help="the path of atheists-data.txt")
    options = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)
    if options.small:
        os.environ["DRAWS"] = "100"
    if options.paper_data and options.paper_data.exists():
        os.environ["PAPER_DATA"] = str(options.paper_data.resolve())
    for path in sorted(HERE.glob("*.ipynb")):
        if options.names and path.stem not in options.names:
            continue
        if path.stem == "paper" and "PAPER_DATA" not in os.environ:
            print(f"{path.name}: skipped, for want of --paper-data")
            continue
        notebook = nbformat.read(path, as_version=4)
        here = {"metadata": {"path": HERE}}
        NotebookClient(notebook, timeout=900, record_timing=False, resources=here).execute()
        if not options.small:
            for cell in notebook.cells:
                tidy(cell)
            nbformat.write(notebook, path)
        print(f"{path.name}: ran")


if __name__ == "__main__":
    main()
