"""Opening a saved result."""

import os
import sys
from collections import ChainMap
from typing import Any

from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.many.fitting import Many
from bayesbetalink.many_fits import ManyFits
from bayesbetalink.model import model_of
from bayesbetalink.results.fit import Fit
from bayesbetalink.storage import records


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Any:
    """Load a `Fit`, `Posterior` or `ManyFits` that `save` wrote, in this or any earlier release.

    Parameters
    ----------
    path
        The file.
    trusted
        Allow a formula that goes beyond arithmetic, NumPy's elementary functions and formulaic's
        transformations. It is then run as Python, and may use the caller's functions.

    Raises
    ------
    StorageError
        If the file is damaged, edited or of a newer format, or would run code and is not trusted.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "gasoline.bbl"))
    ...     bbl.load(pathlib.Path(folder, "gasoline.bbl")).llf == fit.llf
    True
    """
    caller = sys._getframe(1)
    context = ChainMap(dict(caller.f_locals), caller.f_globals) if trusted else None
    record = records.read(path, context)
    if isinstance(record, Fitted):
        return Fit(model_of(record.problem), record)
    if isinstance(record, Many):
        return ManyFits(record)
    from bayesbetalink.results.posterior import Posterior

    return Posterior(model_of(record.problem), record)
