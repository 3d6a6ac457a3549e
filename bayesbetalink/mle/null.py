"""The model with constant mean and dispersion, against which R²_G measures a fit."""

from ..data.design import Design, Predictor
from ..likelihood.joint import Likelihood
from ..links import Logit
from .estimate import maximise


def null_llf(design: Design) -> float:
    constant = Predictor.constant(len(design.y), design.weights)
    return maximise(
        Likelihood(Design(design.y, constant, constant, design.weights), Logit(), Logit())
    ).llf
