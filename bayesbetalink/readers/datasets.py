"""The bundled data sets."""

from pathlib import Path

import pandas as pd

from bayesbetalink.errors import DataError, unknown

NAMES = ("gasoline", "food", "stress", "loss_aversion", "barley")


def load_data(name: str) -> pd.DataFrame:
    """Load a bundled data set, as the R packages betareg and gnm distribute it.

    Parameters
    ----------
    name
        `"gasoline"` (Prater, 1956), `"food"` (Griffiths, Hill and Judge, 1993), `"stress"`
        (Smithson and Verkuilen, 2006), `"loss_aversion"` (Glätzle-Rützler, Sutter and Zeileis,
        2015) or `"barley"` (Jenkyn's leaf blotch, in Wedderburn, 1974).

    Examples
    --------
    >>> bbl.load_data("gasoline").shape
    (32, 6)
    """
    if name not in NAMES:
        raise DataError(f"{unknown('data set', name, NAMES)} For a file, use read_data.")
    folder = Path(__file__).with_name("bundled")
    if not folder.is_dir():  # a checkout keeps them at its top level
        folder = Path(__file__).parents[2] / "data"
    return pd.read_csv(folder / f"{name}.csv")
