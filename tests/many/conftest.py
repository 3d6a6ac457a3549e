import numpy as np
import pandas as pd
import pytest
from scipy import special


@pytest.fixture
def study():
    """An unbalanced design, and makes responses for it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"group": np.repeat([*"abc"], [20, 14, 8]), "age": rng.normal(50, 10, 42)})
    data = data.assign(site=np.arange(42) % 7, w=rng.integers(1, 4, 42), n=rng.integers(8, 30, 42))
    data.index = [f"s{i}" for i in range(42)]

    def responses(size):
        eta = rng.normal(0, 1, size) + np.outer(data.group == "b", rng.normal(0, 0.5, size))
        eta += np.outer(data.age - 50, rng.normal(0, 0.04, size))
        mu = special.expit(eta + rng.normal(0, 0.3, (7, size))[data.site])
        y = rng.beta(20 * mu, 20 * (1 - mu)).clip(1e-6, 1 - 1e-6)
        return pd.DataFrame(y, data.index).add_prefix("cg")

    return data, responses
