"""The links with no shape parameter."""

from typing import Any

from bayesbetalink.links import ops
from bayesbetalink.links.base import Link
from bayesbetalink.links.stable import (
    log_expm1_exp,
    log_phi_from_sigma,
    log_softplus,
    logit_sigma_from_phi,
)


class Logit(Link):
    """μ = 1/(1 + e^−η)."""

    name = "logit"

    def log_odds(self, eta: Any) -> Any:
        return eta

    def predictor(self, log_odds: Any) -> Any:
        return log_odds


class Probit(Link):
    """μ = Φ(η)."""

    name = "probit"

    def log_odds(self, eta: Any) -> Any:
        return ops.log_ndtr(eta) - ops.log_ndtr(-eta)


class CLogLog(Link):
    """μ = 1 − exp(−e^η)."""

    name = "cloglog"

    def log_odds(self, eta: Any) -> Any:
        return log_expm1_exp(eta)

    def predictor(self, log_odds: Any) -> Any:
        return log_softplus(log_odds)


class LogLog(Link):
    """μ = exp(−e^−η), which rises with η."""

    name = "loglog"

    def log_odds(self, eta: Any) -> Any:
        return -log_expm1_exp(-eta)

    def predictor(self, log_odds: Any) -> Any:
        return -log_softplus(-log_odds)


class Cauchit(Link):
    """μ = 1/2 + arctan(η)/π."""

    name = "cauchit"

    def log_odds(self, eta: Any) -> Any:
        return ops.log(ops.arccot(-eta) / ops.arccot(eta))


class Log(Link):
    """μ = e^η, so that a coefficient is the logarithm of a ratio. The domain is η < 0."""

    name = "log"

    def log_odds(self, eta: Any) -> Any:
        return eta - ops.log(-ops.expm1(eta))

    def predictor(self, log_odds: Any) -> Any:
        return -ops.softplus(-log_odds)


class LogPrecision(Link):
    """η = log φ, as in betareg and statsmodels. For the dispersion only; σ falls as η rises."""

    name = "log_precision"

    def log_odds(self, eta: Any) -> Any:
        return logit_sigma_from_phi(eta)

    def predictor(self, log_odds: Any) -> Any:
        return log_phi_from_sigma(log_odds)
