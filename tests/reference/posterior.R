# The default prior of docs/priors.md for logit and Aranda-Ordaz links, the posterior's mode, and
# the posterior itself by importance sampling.

aranda_ordaz <- function(mu, lambda) log(((1 - mu)^-lambda - 1) / lambda)

# The mean of y, and the constant sigma of a logit fit.
anchor_points <- function(m) {
  pooled <- beta_model(m$data, m$mu$formula, ~1, "logit", "logit")
  list(mean = mean(m$y), dispersion = pooled$sigma$value(mle(pooled))[1])
}

# One submodel's parameters from standard normal u = (b0, b, the score of lambda), a row a draw.
# `X` holds the columns to centre and whiten. Any whitening will do, since b's prior is round.
standardised <- function(part, X, anchor, slope_sd, bounds, scale) {
  k <- ncol(X)
  whitening <- diag(k)
  if (k > 1) {
    columns <- X[, -1, drop = FALSE]
    whitening[-1, -1] <- solve(chol(cov.wt(columns, method = "ML")$cov))
    whitening[1, -1] <- -colMeans(columns) %*% whitening[-1, -1]
  }
  free <- length(part$shapes) > 0
  list(size = k + free, parameters = function(u) {
    centre <- qlogis((1 - bounds[1]) / diff(bounds))
    lambda <- if (free) bounds[1] + diff(bounds) * plogis(centre + scale * u[, k + 1]) else 1
    slope <- lambda * anchor / (1 - (1 - anchor)^lambda) # g'(m) m (1 - m)
    b <- u[, 1:k, drop = FALSE] %*% diag(c(2.5, rep(slope_sd, k - 1)), k)
    coefficients <- slope * b %*% t(whitening)
    coefficients[, 1] <- coefficients[, 1] + aranda_ordaz(anchor, lambda)
    values <- cbind(coefficients, if (free) lambda)
    colnames(values) <- c(part$coefficients, part$shapes)
    values
  })
}

# theta as a function of a standard normal vector. `from` is the model whose data set the prior.
default_prior <- function(m, from = m, anchors = anchor_points(from),
                          bounds = c(0, 30), scale = 1.25) {
  mu <- standardised(m$mu, from$mu$X, anchors$mean, 1.5, bounds, scale)
  sigma <- standardised(m$sigma, from$sigma$X, anchors$dispersion, 1, c(0, 20), scale)
  own <- seq_len(mu$size)
  list(size = mu$size + sigma$size, theta = function(u) {
    u <- rbind(u)
    values <- cbind(mu$parameters(u[, own, drop = FALSE]), sigma$parameters(u[, -own, drop = FALSE]))
    values[, m$labels]
  })
}

posterior_mode <- function(m, prior) {
  f <- function(u) loglik(m, prior$theta(u)) - sum(u^2) / 2
  control <- list(fnscale = -1, reltol = 0, maxit = 2000, ndeps = rep(1e-5, prior$size))
  u <- optim(numeric(prior$size), f, method = "BFGS", control = control)$par
  for (newton in 1:3) {
    around <- function(step) f(u + step)
    V <- solve(-numDeriv::hessian(around, 0 * u, method.args = list(eps = 0.01)))
    u <- u + drop(V %*% numDeriv::grad(around, 0 * u))
  }
  list(u = u, V = V)
}

regularised <- function(m, prior) {
  mode <- posterior_mode(m, prior)
  J <- numDeriv::jacobian(prior$theta, mode$u)
  theta <- prior$theta(mode$u)
  list(summary = wald_table(theta, J %*% mode$V %*% t(J), m$shapes), llf = loglik(m, theta))
}

# ---- Importance sampling, for a constant dispersion --------------------------------------------

# dbeta or pbeta of each observation (a column) at each draw (a row).
at_draws <- function(f, m, theta, ...) {
  lambda <- if (length(m$shapes)) theta[, "lambda_mu"] else 1
  mu <- 1 - (1 + lambda * exp(theta[, m$mu$coefficients] %*% t(m$mu$X)))^(-1 / lambda)
  phi <- precision(plogis(theta[, m$sigma$coefficients]))
  matrix(f(rep(m$y, each = nrow(theta)), mu * phi, (1 - mu) * phi, ...), nrow(theta))
}

# From a multivariate t that is moved to the weighted draws' mean and covariance, until a large
# sample is worth 20,000 independent draws: many times what NUTS has in the tests.
importance_sample <- function(m, prior, without = integer(), size = 4e5, df = 4) {
  mode <- posterior_mode(m, prior)
  proposal <- list(center = mode$u, cov = 2 * mode$V)
  k <- prior$size
  for (n in c(1e4, 1e4, 2e4, rep(size, 4))) {
    root <- chol(proposal$cov)
    t_draws <- matrix(rnorm(n * k), n) / sqrt(rchisq(n, df) / df)
    u <- sweep(t_draws %*% root, 2, proposal$center, "+")
    log_proposal <- lgamma((df + k) / 2) - lgamma(df / 2) - k / 2 * log(df * pi) -
      sum(log(diag(root))) - (df + k) / 2 * log1p(rowSums(t_draws^2) / df)
    theta <- prior$theta(u)
    rows <- suppressWarnings(at_draws(dbeta, m, theta, log = TRUE))
    rows[!is.finite(rows)] <- -1e10
    log_weight <- rowSums(rows[, setdiff(1:m$n, without)]) + rowSums(dnorm(u, log = TRUE)) - log_proposal
    weight <- exp(log_weight - max(log_weight))
    ess <- sum(weight)^2 / sum(weight^2)
    if (ess > 2e4) break
    proposal <- cov.wt(u, weight)
  }
  stopifnot(ess > 2e4)
  kept <- weight > 1e-12
  list(
    theta = theta[kept, ], weight = weight[kept] / sum(weight), density = exp(rows[kept, ]),
    log_marginal = log(mean(weight)) + max(log_weight)
  )
}

weighted_quantile <- function(x, weight, p) sort(x)[findInterval(p, cumsum(weight[order(x)])) + 1]

posterior_table <- function(sample) {
  moments <- cov.wt(sample$theta, sample$weight)
  at <- function(p) apply(sample$theta, 2, weighted_quantile, sample$weight, p)
  data.frame(
    mean = moments$center, sd = sqrt(diag(moments$cov)),
    lower = at(alpha / 2), median = at(0.5), upper = at(1 - alpha / 2)
  )
}

# Exact leave-one-out: a new posterior without each row, under the prior of the whole data.
# `variation` is sd over mean of the row's density, which sets the Monte Carlo error of a refit.
leave_one_out <- function(m, prior) {
  as.data.frame(t(sapply(1:m$n, function(i) {
    sample <- importance_sample(m, prior, without = i, size = 1e5)
    average <- function(x) sum(sample$weight * x)
    density <- sample$density[, i]
    row <- beta_model(m$data[i, ], m$mu$formula, ~1, m$mu$link, "logit")
    c(
      elpd = log(average(density)), pit = average(at_draws(pbeta, row, sample$theta)),
      variation = sqrt(average(density^2) / average(density)^2 - 1)
    )
  })))
}

# Against the logit with the same prior on b. A prior that allows lambda < 0 is cut to the link's
# domain, and so divided by the share of it that lies there.
against_logit <- function(m, prior) {
  logit <- beta_model(m$data, m$mu$formula, ~1, "logit", "logit")
  theta <- prior$theta(matrix(rnorm(2e5 * prior$size), ncol = prior$size))
  eta <- theta[, m$mu$coefficients] %*% t(m$mu$X)
  inside <- mean(rowSums(1 + theta[, "lambda_mu"] * exp(eta) <= 0) == 0)
  sample <- importance_sample(m, prior)
  null <- importance_sample(logit, default_prior(logit))
  log_bf <- sample$log_marginal - log(inside) - null$log_marginal
  c(list(log_bf = log_bf, inside = inside), posterior_table(sample)["lambda_mu", ])
}

link_evidence <- function(m, bounds) {
  under <- function(bounds, scale) against_logit(m, default_prior(m, bounds = bounds, scale = scale))
  list(
    "as sampled" = under(bounds, 1.25),
    "bound halved" = under(bounds / 2, 1.25), "bound doubled" = under(bounds * 2, 1.25),
    "scale halved" = under(bounds, 1.25 / 2), "scale doubled" = under(bounds, 1.25 * 2)
  )
}
