# Groups outside the mean and series by glmmTMB, and smooths by mgcv. From the project's root:
# Rscript tests/reference/random_terms.R
suppressMessages({
  library(glmmTMB)
  library(mgcv)
})

# airquality (Chambers et al., 1983) comes with R.
set.seed(26)
n <- 240
made <- data.frame(
  x = round(runif(n), 3), z = round(runif(n), 3), month = sample(12, n, TRUE),
  f = sample(c("a", "b"), n, TRUE), g = rep(1:20, each = 12), h = sample(8, n, TRUE),
  time = c(replicate(20, sort(sample(16, 12)))), trials = sample(5:30, n, TRUE)
)
made$when <- round(made$time * 2.5 + runif(n), 2)
serial <- function(rho) {
  unlist(lapply(split(made$time, made$g), function(t) {
    drop(rnorm(12) %*% chol(rho^abs(outer(t, t, "-"))))
  }))
}
draw <- function(eta, log_phi = 3.3) {
  signif(rbeta(n, plogis(eta) * exp(log_phi), plogis(-eta) * exp(log_phi)), 6)
}
made <- within(made, {
  grouped <- draw(x - 0.5 + rnorm(20, 0, 0.5)[g], 3 + z + rnorm(8, 0, 0.7)[h] + rnorm(20, 0, 0.6)[g])
  zeros <- grouped * (runif(n) > plogis(z - 1.5 + rnorm(20, 0, 1.2)[g]))
  lasting <- draw(x - 0.5 + 0.6 * serial(0.7) + rnorm(20, 0, 0.5)[g])
  turning <- draw(x - 0.5 + 0.6 * serial(-0.6))
  k <- rbinom(n, trials, lasting)
  curved <- draw(sin(2 * pi * x) * ifelse(f == "a", 1, 0.4) + 4 * (z - 0.5)^2 +
    0.4 * cos(2 * pi * month / 12) + rnorm(8, 0, 0.3)[h] - 1)
  peaked <- draw(2 * exp(-8 * ((x - 0.4)^2 + (z - 0.6)^2)) - 1.5)
})
data <- list(
  airquality = `rownames<-`(na.omit(airquality)[c("Ozone", "Temp", "Wind")], NULL), made = made
)
rows <- within(made, {
  time_f <- factor(time, 1:16)
  when_f <- numFactor(when)
  h_f <- factor(h)
  f <- factor(f)
})

mixed <- function(ours, mean, dispersion = ~1, zero = ~0, family = beta_family(), options = NULL) {
  tight <- glmmTMBControl(optCtrl = list(rel.tol = 1e-13, iter.max = 1000, eval.max = 1000))
  fit <- suppressWarnings(glmmTMB(mean, rows, family, zero, dispersion, control = tight))
  spreads <- lapply(unlist(VarCorr(fit)[c("cond", "disp", "zi")], FALSE), function(v) {
    sd <- attr(v, "stddev")
    if (length(sd) == 1) return(sd)
    levels <- if (length(sd) > 16) sort(unique(made$when)) else 1:2
    c(sd[1], attr(v, "correlation")[1, 2]^(1 / diff(levels[1:2])))
  })
  first <- predict(fit, type = "link", se.fit = TRUE)
  list(
    formula = ours, options = options, llf = -fit$fit$objective,
    coefficients = I(unname(unlist(fixef(fit)[c("cond", "disp", "zi")]))),
    beta_se = I(unname(sqrt(diag(vcov(fit)$cond)))), spreads = I(unlist(spreads, use.names = FALSE)),
    eta = unname(first$fit[1:5]), eta_se = unname(first$se.fit[1:5])
  )
}

additive <- function(ours, theirs, ...) {
  fit <- gam(theirs, betar(), rows, method = "REML", ...)
  first <- predict(fit, se.fit = TRUE)
  table <- summary(fit)$s.table
  list(
    formula = ours, eta = signif(unname(first$fit), 6), eta_se = signif(unname(first$se.fit), 6),
    edf = I(unname(table[!grepl("h_f", rownames(table)), "edf"])), phi = fit$family$getTheta(TRUE)
  )
}

glmmtmb <- list(
  "groups in both" = mixed("grouped ~ x + (1 | g) | z + (1 | g)", grouped ~ x + (1 | g), ~ z + (1 | g)),
  "crossed in the dispersion" = mixed(
    "grouped ~ x + (1 | g) | (1 | g) + (1 | h)", grouped ~ x + (1 | g), ~ (1 | g) + (1 | h)
  ),
  "groups in all three" = mixed(
    "zeros ~ x + (1 | g) | (1 | h)", zeros ~ x + (1 | g), ~ (1 | h), ~ z + (1 | g),
    options = list(boundary = "inflated", zero = "z + (1 | g)")
  ),
  "a series with gaps" = mixed("lasting ~ x + ar1(time | g)", lasting ~ x + ar1(time_f + 0 | g)),
  "a series and groups" = mixed(
    "lasting ~ x + (1 | g) + ar1(time | g)", lasting ~ x + (1 | g) + ar1(time_f + 0 | g)
  ),
  "a negative correlation" = mixed("turning ~ x + ar1(time | g)", turning ~ x + ar1(time_f + 0 | g)),
  "irregular times" = mixed("lasting ~ x + ar1(when | g)", lasting ~ x + ou(when_f + 0 | g)),
  "a series of counts" = mixed(
    "k ~ x + ar1(time | g)", cbind(k, trials - k) ~ x + ar1(time_f + 0 | g),
    family = betabinomial(), options = list(trials = "trials")
  )
)
mgcv <- list(
  "two smooths" = additive("curved ~ s(x) + s(z)", curved ~ s(x) + s(z)),
  "a larger basis" = additive("curved ~ s(x, k=20) + z", curved ~ s(x, k = 20) + z),
  "by a factor" = additive("curved ~ s(x, by=f) + s(z)", curved ~ f + s(x, by = f) + s(z)),
  "with groups" = additive("curved ~ s(x) + s(z) + (1 | h)", curved ~ s(x) + s(z) + s(h_f, bs = "re")),
  "cyclic" = additive(
    "curved ~ s(x) + s(month, period=12)", curved ~ s(x) + s(month, bs = "cc"),
    knots = list(month = c(0, 12))
  ),
  "two columns" = additive("peaked ~ s(x, z)", peaked ~ s(x, z))
)
jsonlite::write_json(
  list(data = data, glmmtmb = glmmtmb, mgcv = mgcv), "tests/reference/random_terms.json",
  dataframe = "columns", auto_unbox = TRUE, digits = 12, null = "null"
)
