"""Running a compiled reader in a process of its own, with a cap on memory."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from bayesbetalink.errors import DataError
from bayesbetalink.memory import most_unpacked

# What comes back may take this many bytes, and so many more for each byte of the file.
_ROOM, _FOR_A_BYTE = 8_000_000, 200


def run(reader: str, path: Path, *arguments: Any) -> list[Any]:
    """What the function of this name in `worker.py` yields."""
    size = path.stat().st_size
    request = reader, (str(path), *arguments), most_unpacked(size), _ROOM + _FOR_A_BYTE * size
    ran = subprocess.run(
        [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
        input=pickle.dumps(request),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each would take some of the cap
    )
    if not ran.returncode:
        return list(map(pickle.loads, pickle.loads(ran.stdout)))
    said = ran.stderr.decode(errors="replace").strip()
    if re.search("memory alloc|MemoryError|Cell limit", said):
        raise DataError(
            "Its cells take far too much memory for a file of its size. Delete any stray cells "
            "far from the table, or save the table as CSV."
        )
    cause = said.rpartition("\n")[2][:120] or "its reader crashed"
    raise DataError(
        f"It is damaged, has a password, needs encoding= or is an archive ({cause}). Unpack it, or "
        "export the table again."
    )
