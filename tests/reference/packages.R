# What betareg, sandwich, lmtest and marginaleffects say of a model with fixed links.

# betareg models phi, so a link for sigma is handed to it as the link for phi that it implies.
precision_link <- function(name) {
  if (name == "log_precision") return("log")
  g <- if (name != "loglog") make.link(name) else list(
    linkfun = function(mu) -log(-log(mu)), linkinv = function(eta) exp(-exp(-eta)),
    mu.eta = function(eta) exp(-eta - exp(-eta))
  )
  structure(class = "link-glm", list(
    name = name, valideta = function(eta) TRUE,
    linkfun = function(phi) g$linkfun(1 / sqrt(1 + phi)),
    linkinv = function(eta) 1 / g$linkinv(eta)^2 - 1,
    mu.eta = function(eta) -2 * g$mu.eta(eta) / g$linkinv(eta)^3,
    d2mu.deta = function(eta) stop("only bias correction needs this")
  ))
}

by_betareg <- function(m, data = m$data, ...) {
  formula <- as.formula(paste("y", deparse1(m$mu$formula), "|", deparse1(m$sigma$formula[[2]])))
  do.call(betareg::betareg, list(
    formula, data, link = m$mu$link, link.phi = precision_link(m$sigma$link), fstol = 1e-12, ...
  ))
}

# betareg's `hessian = TRUE` is optim's rough one, so its analytic score is differentiated instead.
package_covariances <- function(fit, cluster) {
  score_at <- function(theta) {
    fit$coefficients <- relist(unname(theta), fit$coefficients)
    colSums(sandwich::estfun(fit))
  }
  observed <- invert(-numDeriv::jacobian(score_at, coef(fit)))
  around <- function(meat) sandwich::sandwich(fit, bread. = nobs(fit) * observed, meat. = meat)
  list(
    expected = vcov(fit), observed = observed, sandwich = around(sandwich::meat(fit)),
    clustered = around(sandwich::meatCL(fit, cluster, type = "HC0", cadjust = TRUE))
  )
}

package_tests <- function(smaller, larger) {
  lr <- lmtest::lrtest(smaller, larger)[2, ]
  wald <- lmtest::waldtest(smaller, larger)[2, ]
  data.frame(statistic = c(lr$Chisq, wald$Chisq), df = c(lr$Df, wald$Df), pvalue = c(lr$Pr, wald$Pr))
}

package_impacts <- function(fit, data, rows, column, factor) {
  table <- function(method, newdata, variables, ...) {
    result <- method(
      fit, variables = variables, newdata = newdata, conf_level = 1 - alpha,
      numderiv = "richardson", ...
    )
    if (is.factor(data[[variables]])) {
      later <- levels(data[[variables]])[-1]
      result <- result[match(later, sub(" - .*", "", result$contrast)), ]
    }
    with(result, data.frame(estimate, se = std.error, lower = conf.low, upper = conf.high))
  }
  slopes <- function(method, newdata) table(method, newdata, column, eps = sd(data[[column]]) / 1000)
  c(
    list(
      grid = slopes(marginaleffects::slopes, rows$grid),
      at = slopes(marginaleffects::slopes, rows$at),
      average = slopes(marginaleffects::avg_slopes, data),
      average_at = slopes(marginaleffects::avg_slopes, rows$all_at)
    ),
    if (!is.null(factor)) {
      list(
        factor = table(marginaleffects::avg_comparisons, rows$typical, factor),
        factor_average = table(marginaleffects::avg_comparisons, data, factor)
      )
    }
  )
}

# The packages' value, once the definitions have been seen to give the same.
agreed <- function(defined, theirs) {
  same <- all.equal(unlist(defined), unlist(theirs), tolerance = 1e-5, check.attributes = FALSE)
  if (!isTRUE(same)) stop(deparse1(substitute(defined)), ": ", same)
  theirs
}

# `v` holds the values from the definitions. Each that a package can give is replaced by its own.
with_packages <- function(v, m, case, new, rows) {
  fit <- by_betareg(m)
  if (!is.null(case$weights)) {
    once <- m$data[!duplicated(m$data$row), ]
    weighted <- by_betareg(m, once, weights = once[[case$weights]])
    agreed(list(coef(fit), vcov(fit), fit$loglik), list(coef(weighted), vcov(weighted), weighted$loglik))
  }
  table <- cbind(lmtest::coeftest(fit, df = Inf), lmtest::coefci(fit, level = 1 - alpha, df = Inf))
  v$summary[] <- agreed(v$summary, as.data.frame(table))
  v$covariances <- agreed(v$covariances, package_covariances(fit, m$data$cluster))

  criteria <- list(llf = fit$loglik, aic = AIC(fit), bic = BIC(fit), gaic_3 = AIC(fit, k = 3))
  v$measures[names(criteria)] <- agreed(v$measures[names(criteria)], criteria)

  by_row <- data.frame(ordinary = residuals(fit, "pearson"), quantile = residuals(fit, "quantile"))
  if (ncol(m$sigma$X) == 1) { # only then is betareg's hat matrix the paper's
    by_row <- cbind(by_row, weighted2 = residuals(fit, "sweighted2"), leverage = hatvalues(fit))
  }
  v$diagnostics[names(by_row)] <- agreed(v$diagnostics[names(by_row)], by_row)

  types <- c(mean = "response", precision = "precision", variance = "variance", quantile = "quantile")
  for (kind in names(types)) {
    theirs <- as.vector(predict(fit, new, type = types[[kind]], at = 0.8))
    v$predictions[[kind]]$delta$estimate <- agreed(v$predictions[[kind]]$delta$estimate, theirs)
  }
  v$impacts <- agreed(v$impacts, package_impacts(fit, m$data, rows, case$column, case$factor))

  larger <- by_betareg(with_squared_predictor(m, setNames(coef(fit), m$labels)))
  v$reset[1:2, ] <- agreed(v$reset[1:2, ], package_tests(fit, larger))
  smaller <- by_betareg(do.call(beta_model, c(list(m$data), case$smaller, m$mu$link, m$sigma$link)))
  v$tests[[1]]$table[1:2, ] <- agreed(v$tests[[1]]$table[1:2, ], package_tests(smaller, fit))
  v
}
