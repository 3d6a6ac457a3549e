"""A `pm.Model` whose rows have the data's labels, as those of `idata` do."""

from typing import Any

import numpy as np
import pymc as pm


class Labelled(pm.Model):
    """New rows are numbered, unless `set_data` is given labels for them."""

    def set_data(self, name: str, values: Any, coords: Any = None) -> None:
        is_of_rows = self.named_vars_to_dims.get(name, ())[:1] == ("obs",)
        is_new = is_of_rows and not np.array_equal(self[name].get_value(), values)
        if is_new and (
            name not in ("y_data", "lower", "upper") or len(values) != len(self.coords["obs"] or ())
        ):
            coords = {"obs": range(len(values))} | dict(coords or {})
        super().set_data(name, values, coords)
