"""With `TOY=1` a script only shows that it runs: on small data, without R or Bambi.

`python benchmarks/toy.py PATH` runs every script so. The figures mean nothing.
"""

import os
import runpy
import subprocess
import sys
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

IS_TOY = bool(os.environ.get("TOY"))
#: Arguments of a sampler.
DRAWS = {"draws": 50, "tune": 50, "chains": 2} if IS_TOY else {}


def size(full, toy):
    return toy if IS_TOY else full


def cases(every):
    """All of them, or the first."""
    return list(every)[: size(None, 1)]


def from_r(*command):
    """The two numbers that an R script prints."""
    return [float("nan")] * 2 if IS_TOY else [*map(float, subprocess.check_output(command).split())]


def peak():
    """This process's memory, in MiB. `getrusage` would start from its parent's."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def main(paper_data):
    options = {
        "calibration": "--data-sets 2 --jobs 1 --groups",
        "default_fit": "--samples 1 --jobs 1",
        "groups": "--samples 1",
        "interval_coverage": "--samples 1 --refits 3 --jobs 1",
        "masses": "--samples 1",
        "paper_simulations": "--replications 3 --jobs 1",
        "random_terms": "--samples 1",
        "reliability": "--samples 2 --jobs 1",
        "responses": "--samples 1 --jobs 1",
        "sizes": "--samples 2 --jobs 1",
    }
    os.environ |= {"TOY": "1", "JOBLIB_MULTIPROCESSING": "0"}
    os.environ["PYTENSOR_FLAGS"] = "mode=FAST_COMPILE,cxx="  # compiling would take minutes
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_text()
        if path.stem == "toy" or "__main__" not in source:
            continue
        sys.argv = [str(path), *options.get(path.stem, "").split()]
        if '"paper_data"' in source:
            if not Path(paper_data).exists():
                print(f"{path.name}: skipped without the paper's data")
                continue
            sys.argv.append(paper_data)
        start = time.perf_counter()
        with redirect_stdout(StringIO()) as output:
            runpy.run_path(str(path), run_name="__main__")
        assert output.getvalue(), f"{path.name} printed nothing"
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
