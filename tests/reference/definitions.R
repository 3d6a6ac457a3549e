# Beta regression with parametric links, from its definitions in Canterle & Bayer and docs/.
# The likelihood is dbeta's, and every derivative is numerical.

# Intervals are at 90%, so that an ignored `alpha` shows.
alpha <- 0.1
critical <- qnorm(1 - alpha / 2)

# ---- Inverse links, and where each shape starts ----------------------------------------------

box_cox <- function(x, power) if (power == 0) log(x) else expm1(power * log(x)) / power
log1p_over <- function(x, lambda) if (lambda == 0) x else log1p(lambda * x) / lambda

# In psi = lambda^2, continued below 0 so that it can be differentiated there.
symmetric <- function(eta, psi) {
  half <- sqrt(abs(psi)) / 2
  plogis(if (psi == 0) eta else if (psi > 0) atanh(half * eta) / half else atan(half * eta) / half)
}

pregibon <- function(eta, lambda) {
  link <- function(mu) box_cox(mu, lambda[1] - lambda[2]) - box_cox(1 - mu, lambda[1] + lambda[2])
  mu <- rep(0.5, length(eta))
  for (halving in 2:56) mu <- mu + sign(eta - link(mu)) / 2^halving
  mu
}

family <- function(inverse, start = NULL) list(inverse = inverse, start = start)
links <- list(
  logit = family(function(eta, lambda) plogis(eta)),
  probit = family(function(eta, lambda) pnorm(eta)),
  cloglog = family(function(eta, lambda) -expm1(-exp(eta))),
  loglog = family(function(eta, lambda) exp(-exp(-eta))),
  cauchit = family(function(eta, lambda) pcauchy(eta)),
  log = family(function(eta, lambda) exp(eta)),
  log_precision = family(function(eta, lambda) 1 / sqrt(1 + exp(eta))),
  aranda_ordaz = family(function(eta, lambda) -expm1(-log1p_over(exp(eta), lambda)), 1),
  aranda_ordaz_symmetric = family(function(eta, lambda) symmetric(eta, lambda^2), 0.3),
  symmetric_in_psi = family(symmetric, 0.1),
  box_cox = family(function(eta, lambda) plogis(log1p_over(eta, lambda)), 0),
  gosset = family(function(eta, lambda) pt(eta, df = lambda), 3),
  pregibon = family(pregibon, c(a = 0, b = 0)),
  generalized_logit = family(function(eta, lambda) plogis(eta)^lambda, 1)
)

# ---- The model ---------------------------------------------------------------------------------

# One submodel. Its `at(rows)` gives eta and mu (or sigma) of those rows as functions of theta.
submodel <- function(formula, data, link, symbol, shape) {
  start <- links[[link]]$start
  design <- function(rows) {
    frame <- model.frame(formula, rows)
    offset <- model.offset(frame)
    list(X = model.matrix(formula, frame), offset = if (is.null(offset)) 0 else offset)
  }
  coefficients <- sprintf("%s[%s]", symbol, colnames(design(data)$X))
  shapes <- if (length(start) > 1) sprintf("%s[%s]", shape, names(start)) else shape[length(start)]
  inverse <- function(eta, theta) links[[link]]$inverse(eta, unname(theta[shapes]))
  at <- function(rows) {
    d <- design(rows)
    eta <- function(theta) as.vector(d$X %*% theta[coefficients] + d$offset)
    list(X = d$X, eta = eta, value = function(theta) inverse(eta(theta), theta))
  }
  c(at(data), list(
    at = at, inverse = inverse, coefficients = coefficients, shapes = shapes, start = start,
    formula = formula, link = link
  ))
}

beta_model <- function(data, mean, dispersion, link, dispersion_link) {
  mu <- submodel(mean, data, link, "beta", "lambda_mu")
  sigma <- submodel(dispersion, data, dispersion_link, "gamma", "lambda_sigma")
  shapes <- c(mu$shapes, sigma$shapes)
  list(
    data = data, y = data$y, n = nrow(data), mu = mu, sigma = sigma, shapes = shapes,
    labels = c(mu$coefficients, sigma$coefficients, shapes)
  )
}

precision <- function(sigma) (1 - sigma^2) / sigma^2
shape1 <- function(m, theta) m$mu$value(theta) * precision(m$sigma$value(theta))
shape2 <- function(m, theta) (1 - m$mu$value(theta)) * precision(m$sigma$value(theta))
row_loglik <- function(m, theta) dbeta(m$y, shape1(m, theta), shape2(m, theta), log = TRUE)
loglik <- function(m, theta) {
  value <- suppressWarnings(sum(row_loglik(m, theta)))
  if (is.finite(value)) value else -Inf
}

# A column for each parameter.
derivative <- function(f, theta) {
  steps <- list(d = 1e-3, eps = 1e-3, zero.tol = 1e-12)
  J <- numDeriv::jacobian(f, theta, method.args = steps)
  colnames(J) <- names(theta)
  J
}

row_scores <- function(m, theta) derivative(function(t) row_loglik(m, t), theta)
score <- function(m, theta) colSums(row_scores(m, theta))

observed_information <- function(m, theta) {
  unit <- 1 / sqrt(diag(expected_information(m, theta))) # steps to suit each parameter
  around <- function(step) loglik(m, theta + unit * step)
  -numDeriv::hessian(around, 0 * theta, method.args = list(eps = 0.3)) / outer(unit, unit)
}

# The information of Beta(a, b), carried to theta by the chain rule.
expected_information <- function(m, theta) {
  a <- shape1(m, theta)
  b <- shape2(m, theta)
  A <- derivative(function(t) shape1(m, t), theta)
  B <- derivative(function(t) shape2(m, t), theta)
  crossprod(A * sqrt(trigamma(a))) + crossprod(B * sqrt(trigamma(b))) -
    crossprod((A + B) * sqrt(trigamma(a + b)))
}

invert <- function(K) {
  scale <- tcrossprod(sqrt(diag(K)))
  solve(K / scale) / scale
}

# ---- Maximum likelihood ------------------------------------------------------------------------

# BFGS in coordinates that the information makes round, again and again until the score is zero.
climb <- function(m, theta, held = NULL) {
  free <- setdiff(names(theta), held)
  for (round in 1:200) {
    root <- t(chol(invert(expected_information(m, theta)[free, free])))
    moved <- function(u) replace(theta, free, theta[free] + root %*% u)
    slope <- function(u) drop(score(m, moved(u))[free] %*% root)
    origin <- numeric(length(free))
    if (sum(slope(origin)^2) < 1e-13) return(theta)
    control <- list(fnscale = -1, reltol = 0, maxit = 15)
    best <- optim(origin, function(u) loglik(m, moved(u)), slope, method = "BFGS", control = control)
    # Where rounding hides any gain in the likelihood, the score still shows the way.
    stalled <- best$value - loglik(m, theta) < 1e-11
    theta <- moved(if (stalled) slope(origin) / 2 else best$par)
  }
  stop("no maximum")
}

mle <- function(m) {
  theta <- setNames(numeric(length(m$labels)), m$labels)
  theta[m$shapes] <- c(m$mu$start, m$sigma$start)
  if (m$mu$link == "log") theta[1] <- -1 # inside its domain
  theta <- climb(m, theta, held = m$shapes)
  climb(m, theta)
}

# The maximum with some parameters at given values, reached in steps so as to stay on one hill.
restricted <- function(m, theta, values, steps = 8) {
  from <- theta[names(values)]
  for (share in seq_len(steps) / steps) {
    V <- invert(expected_information(m, theta))[, names(values), drop = FALSE]
    target <- (1 - share) * from + share * values
    along_ridge <- theta + drop(V %*% solve(V[names(values), ], target - theta[names(values)]))
    starts <- lapply(list(theta, along_ridge), replace, names(values), target)
    theta <- climb(m, starts[[which.max(sapply(starts, loglik, m = m))]], held = names(values))
  }
  theta
}

covariances <- function(m, theta) {
  bread <- invert(observed_information(m, theta))
  scores <- row_scores(m, theta)
  sums <- rowsum(scores, m$data$cluster)
  list(
    expected = invert(expected_information(m, theta)),
    observed = bread,
    sandwich = bread %*% crossprod(scores) %*% bread,
    clustered = bread %*% crossprod(sums) %*% bread * nrow(sums) / (nrow(sums) - 1)
  )
}

wald_table <- function(theta, V, shapes = NULL) {
  se <- sqrt(diag(V))
  z <- replace(theta / se, shapes, NA)
  data.frame(
    estimate = theta, se = se, z = z, pvalue = 2 * pnorm(-abs(z)),
    lower = theta - critical * se, upper = theta + critical * se
  )
}

measures <- function(m, theta) {
  llf <- loglik(m, theta)
  q <- length(theta)
  null <- beta_model(m$data, ~1, ~1, "logit", "logit")
  list(
    nobs = m$n, df = q, llf = llf, aic = -2 * llf + 2 * q, bic = -2 * llf + log(m$n) * q,
    gaic_3 = -2 * llf + 3 * q, r2 = 1 - exp(-2 * (llf - loglik(null, mle(null))) / m$n),
    mse = mean((m$y - m$mu$value(theta))^2)
  )
}

# The interval, and the profile likelihood one standard error to either side.
profile_of <- function(m, theta, label) {
  se <- sqrt(invert(expected_information(m, theta))[label, label])
  at <- function(value) loglik(m, restricted(m, theta, setNames(value, label), steps = 3))
  excess <- function(value) 2 * (loglik(m, theta) - at(value)) - critical^2
  limit <- function(side) {
    bracket <- sort(theta[[label]] + side * se * c(1.2, 1.7))
    uniroot(excess, bracket, extendInt = "yes", tol = 1e-7 * se)$root
  }
  value <- theta[[label]] + c(-se, se)
  list(interval = c(limit(-1), limit(1)), value = value, llf = sapply(value, at))
}

# ---- Tests -------------------------------------------------------------------------------------

# `hold` names shapes taken as known. On a `boundary` every tested parameter can only rise.
four_tests <- function(m, theta, null, hold = NULL, boundary = FALSE) {
  tested <- names(null)
  df <- length(null)
  free <- setdiff(m$labels, hold)
  block <- function(at) invert(expected_information(m, at)[free, free])[tested, tested, drop = FALSE]
  tilde <- restricted(m, theta, c(null, theta[hold]))
  U <- score(m, tilde)[tested]
  V <- block(tilde)
  distance <- theta[tested] - null
  statistic <- c(
    lr = 2 * (loglik(m, theta) - loglik(m, tilde)),
    wald = drop(distance %*% invert(block(theta)) %*% distance),
    score = if (boundary) one_sided_score(U, V) else drop(U %*% V %*% U),
    gradient = sum(U * distance)
  )
  tail <- function(df) pchisq(statistic, df, lower.tail = FALSE)
  pvalue <- if (!boundary) {
    tail(df)
  } else if (df == 1) {
    tail(1) / 2
  } else { # Self & Liang (1987), case 7
    tail(1) / 2 + tail(2) * (1 / 4 + asin(cov2cor(V)[1, 2]) / (2 * pi))
  }
  pvalue[statistic == 0] <- 1
  pvalue[statistic < 0] <- NA
  data.frame(statistic = statistic, df = df, pvalue = pvalue)
}

# The greatest 2 U'd - d' V^-1 d over d >= 0: inside the cone, on an edge, or at its tip.
one_sided_score <- function(U, V) {
  if (all(V %*% U > 0)) drop(U %*% V %*% U) else max(pmax(U, 0)^2 / diag(invert(V)))
}

with_squared_predictor <- function(m, theta) {
  larger <- function(part) update(part$formula, ~ . + square)
  data <- cbind(m$data, square = m$mu$eta(theta)^2)
  beta_model(data, larger(m$mu), larger(m$sigma), m$mu$link, m$sigma$link)
}

reset_test <- function(m, theta) {
  larger <- with_squared_predictor(m, theta)
  null <- c("beta[square]" = 0, "gamma[square]" = 0)
  four_tests(larger, climb(larger, c(theta, null)[larger$labels], m$shapes), null, m$shapes)
}

# ---- Diagnostics: section 3 of the paper, with the plus in Var(y*) -----------------------------

link_slope <- function(part, eta, theta) {
  drop(derivative(function(h) part$inverse(eta + h, theta), c(h = 0)))
}

diagnostics <- function(m, theta) {
  mu <- m$mu$value(theta)
  sigma <- m$sigma$value(theta)
  phi <- precision(sigma)
  a <- mu * phi
  b <- (1 - mu) * phi
  variance <- trigamma(a) + trigamma(b)
  w <- phi * variance * link_slope(m$mu, m$mu$eta(theta), theta)^2
  h <- hat(sqrt(w * phi) * m$mu$X, intercept = FALSE)
  weighted2 <- (qlogis(m$y) - digamma(a) + digamma(b)) / sqrt(variance * (1 - h))
  data.frame(
    ordinary = (m$y - mu) / sqrt(mu * (1 - mu) * sigma^2), weighted2 = weighted2,
    quantile = qnorm(pbeta(m$y, a, b)), leverage = h, cooks_distance = h / (1 - h) * weighted2^2
  )
}

half_normal_scores <- function(n) qnorm((1:n + n + 1 / 2) / (2 * n + 10 / 8))

# ---- Predictions and impacts: the tables of docs/model.md --------------------------------------

delta_se <- function(f, theta, V) {
  J <- derivative(f, theta)
  sqrt(rowSums(J %*% V * J))
}

band <- function(estimate, one, other) {
  data.frame(estimate = estimate, lower = pmin(one, other), upper = pmax(one, other))
}

through_link <- function(part, rows, theta, V, interval, transform = identity) {
  at <- part$at(rows)
  eta <- at$eta(theta)
  se <- switch(interval,
    paper = delta_se(at$eta, theta, V),
    delta = delta_se(at$value, theta, V) / abs(link_slope(part, eta, theta))
  )
  end <- function(side) transform(part$inverse(eta + side * critical * se, theta))
  band(end(0), end(-1), end(1))
}

predictions <- function(m, rows, theta, V) {
  mu <- m$mu$at(rows)$value
  sigma <- m$sigma$at(rows)$value
  variance <- function(t) mu(t) * (1 - mu(t)) * sigma(t)^2
  quantile <- function(q, mu, phi) qbeta(q, mu * phi, (1 - mu) * phi)
  on_logit_scale <- function(f, top = 1) {
    log_odds <- function(t) qlogis(f(t) / top)
    margin <- critical * delta_se(log_odds, theta, V)
    band(f(theta), top * plogis(log_odds(theta) - margin), top * plogis(log_odds(theta) + margin))
  }
  both <- function(part, ...) {
    sapply(c("delta", "paper"), simplify = FALSE, function(interval) {
      through_link(part, rows, theta, V, interval, ...)
    })
  }
  # For a new y the variance of mu is added in a way that keeps sigma below 1.
  r <- delta_se(mu, theta, V)^2 / (mu(theta) * (1 - mu(theta)))
  widened <- precision(sqrt((sigma(theta)^2 + r) / (1 + r)))
  new_y <- lapply(c(alpha / 2, 1 - alpha / 2), quantile, mu(theta), widened)
  list(
    mean = c(both(m$mu), list(prediction = band(mu(theta), new_y[[1]], new_y[[2]]))),
    dispersion = both(m$sigma),
    precision = both(m$sigma, transform = precision),
    variance = list(delta = on_logit_scale(variance, top = 1 / 4)),
    quantile = list(delta = on_logit_scale(function(t) quantile(0.8, mu(t), precision(sigma(t)))))
  )
}

set <- function(rows, values) {
  for (name in names(values)) rows[[name]][] <- values[[name]]
  rows
}

# The grid over one column, with the others at their means or commonest levels.
typical_rows <- function(data, name, values) {
  typical <- lapply(data, function(x) if (is.factor(x)) names(which.max(table(x))) else mean(x))
  set(set(data[rep(1, length(values)), ], typical), setNames(list(values), name))
}

# d mu / d x for each row as a function of theta, by the five-point rule.
slopes_at <- function(m, rows, name) {
  h <- sd(m$data[[name]]) / 200
  mu <- lapply(c(-2, -1, 1, 2), function(k) {
    m$mu$at(set(rows, setNames(list(rows[[name]] + k * h), name)))$value
  })
  function(t) (mu[[1]](t) - 8 * mu[[2]](t) + 8 * mu[[3]](t) - mu[[4]](t)) / (12 * h)
}

# The average difference of each later level from the first, as a function of theta.
contrasts_at <- function(m, rows, name) {
  mu <- lapply(levels(rows[[name]]), function(l) m$mu$at(set(rows, setNames(list(l), name)))$value)
  function(t) sapply(mu[-1], function(level) mean(level(t) - mu[[1]](t)))
}

# `rows` are those of `scenarios`.
impacts <- function(m, rows, column, factor, theta, V) {
  table <- function(f) {
    J <- derivative(f, theta)
    wald_table(f(theta), J %*% V %*% t(J))[c("estimate", "se", "lower", "upper")]
  }
  average <- function(rows) {
    slopes <- slopes_at(m, rows, column)
    table(function(t) mean(slopes(t)))
  }
  c(
    list(
      grid = table(slopes_at(m, rows$grid, column)), at = table(slopes_at(m, rows$at, column)),
      average = average(m$data), average_at = average(rows$all_at)
    ),
    if (!is.null(factor)) {
      list(
        factor = table(contrasts_at(m, rows$typical, factor)),
        factor_average = table(contrasts_at(m, m$data, factor))
      )
    }
  )
}

scenarios <- function(data, column, at) {
  x <- data[[column]]
  list(
    grid = typical_rows(data, column, seq(min(x), max(x), length.out = 5)),
    at = set(typical_rows(data, column, at[[column]]), at),
    all_at = set(data, lapply(at, head, 1)),
    typical = typical_rows(data, column, mean(x))
  )
}
