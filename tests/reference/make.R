# Independent values of the package's figures, on the bundled data. From the repository's root:
#
#   Rscript tests/reference/make.R            # rewrites likelihood.json and posterior.json
#   Rscript tests/reference/make.R likelihood # or one of them
#
# It needs the packages below, all on conda-forge, and never sees a result of bayesbetalink.

packages <- c("betareg", "sandwich", "lmtest", "marginaleffects", "numDeriv", "jsonlite")
for (file in c("definitions.R", "packages.R", "posterior.R")) source(file.path("tests/reference", file))

# ---- The models --------------------------------------------------------------------------------

# `formula` is in the package's syntax, and `mean` and `dispersion` are the same in R's.
# Impacts are of the numeric `column`, also `at` given values, and of the `factor`.
# A hypothesis has the `null` values, and `links` if test_links() can state it.
hypothesis <- function(null, links = NULL, hold = NULL, boundary = FALSE) {
  list(null = null, links = links, hold = hold, boundary = boundary)
}

batches <- list(
  data = "gasoline", formula = "yield ~ C(batch) + temp", mean = ~ batch + temp, dispersion = ~1,
  column = "temp", at = list(temp = c(250, 350), batch = 7), factor = "batch"
)
temperatures <- list(
  data = "gasoline", formula = "yield ~ temp10 + temp", mean = ~ temp10 + temp, dispersion = ~1,
  column = "temp", at = list(temp = c(250, 350), temp10 = 220)
)
households <- list(
  data = "food", formula = "I(food / income) ~ income + persons | persons",
  mean = ~ income + persons, dispersion = ~persons,
  column = "income", at = list(income = c(40, 70), persons = 2)
)
anxiety <- list(
  data = "stress", formula = "anxiety ~ stress | stress", mean = ~stress, dispersion = ~stress,
  column = "stress", at = list(stress = c(0.2, 0.6))
)
investments <- list(
  data = "loss_aversion", formula = "invest ~ age * male + arrangement | male + arrangement",
  mean = ~ age * male + arrangement, dispersion = ~ male + arrangement, boundary = "squeeze",
  column = "age", at = list(age = c(12, 16), male = "yes"), factor = "male"
)
case <- function(base, link, sigma_link, ...) {
  modifyList(base, list(link = link, dispersion_link = sigma_link, ...))
}

# With fixed links, `smaller` is the model of the first hypothesis, for lmtest.
cases <- list(
  "logit, constant precision" = case(batches, "logit", "log_precision",
    smaller = list(~temp, ~1), profile = "beta[temp]",
    tests = list(hypothesis(setNames(numeric(9), sprintf("beta[batch%d]", 2:10))))
  ),
  "logit, variable precision" = case(households, "logit", "log_precision",
    smaller = list(~income, ~1), profile = "gamma[persons]",
    tests = list(
      hypothesis(c("beta[persons]" = 0, "gamma[persons]" = 0)), hypothesis(c("beta[income]" = -0.01))
    )
  ),
  "probit, weights" = case(households, "probit", "logit",
    weights = "persons", smaller = list(~ income + persons, ~1), profile = "beta[income]",
    tests = list(hypothesis(c("gamma[persons]" = 0)))
  ),
  "cloglog, a square" = case(anxiety, "cloglog", "probit",
    formula = "anxiety ~ stress + I(stress**2) | stress", mean = ~ stress + I(stress^2),
    smaller = list(~stress, ~stress), tests = list(hypothesis(c("beta[I(stress^2)]" = 0)))
  ),
  "loglog, offsets" = case(households, "loglog", "cloglog",
    formula = "I(food / income) ~ np.log(income) + offset(persons / 20) | persons + offset(income / 200)",
    mean = ~ log(income) + offset(persons / 20), dispersion = ~ persons + offset(income / 200),
    smaller = list(~ log(income) + offset(persons / 20), ~ 1 + offset(income / 200)),
    tests = list(hypothesis(c("gamma[persons]" = 0)))
  ),
  "cauchit, squeezed" = case(investments, "cauchit", "loglog",
    smaller = list(~ age + male + arrangement, ~ male + arrangement),
    tests = list(hypothesis(c("beta[age:maleyes]" = 0)))
  ),
  "cauchit for the dispersion" = case(households, "logit", "cauchit",
    smaller = list(~persons, ~persons), tests = list(hypothesis(c("beta[income]" = 0)))
  ),
  "log" = case(temperatures, "log", "logit",
    smaller = list(~temp, ~1), tests = list(hypothesis(c("beta[temp10]" = 0)))
  ),
  "Aranda-Ordaz mean" = case(batches, "aranda_ordaz", "logit",
    profile = c("lambda_mu", "beta[temp]"),
    tests = list(
      hypothesis(c("beta[temp]" = 0.016)),
      hypothesis(c("beta[temp]" = 0.018), hold = "lambda_mu"),
      hypothesis(c(lambda_mu = 1), links = "logit"),
      hypothesis(c(lambda_mu = 0), links = "cloglog", boundary = TRUE)
    )
  ),
  "Aranda-Ordaz dispersion" = case(investments, "box_cox", "aranda_ordaz",
    tests = list(
      hypothesis(c("beta[age:maleyes]" = 0), hold = c("lambda_mu", "lambda_sigma")),
      hypothesis(c(lambda_mu = -1), hold = "lambda_sigma"),
      hypothesis(c(lambda_mu = 0, lambda_sigma = 1), links = "logit"),
      hypothesis(c(lambda_sigma = 1), links = c(NA, "logit")),
      hypothesis(c(lambda_sigma = 0), links = c(NA, "cloglog"), boundary = TRUE)
    )
  ),
  "Aranda-Ordaz both" = case(temperatures, "aranda_ordaz", "aranda_ordaz",
    formula = "yield ~ temp10 + temp | temp10 + pressure", dispersion = ~ temp10 + pressure,
    tests = list(
      hypothesis(c(lambda_mu = 1, lambda_sigma = 1), links = "logit"),
      hypothesis(c(lambda_mu = 0, lambda_sigma = 0), links = "cloglog", boundary = TRUE)
    )
  ),
  "symmetric Aranda-Ordaz" = case(temperatures, "aranda_ordaz_symmetric", "logit",
    profile = "lambda_mu", tests = list(hypothesis(c("beta[temp10]" = -0.013)))
  ),
  "Box-Cox, weights" = case(households, "box_cox", "log_precision",
    weights = "persons", profile = "lambda_mu",
    tests = list(hypothesis(c(lambda_mu = 0), links = "logit"))
  ),
  "Gosset" = case(anxiety, "gosset", "logit",
    formula = "anxiety ~ stress", dispersion = ~1,
    tests = list(hypothesis(c(lambda_mu = 1), links = "cauchit"))
  ),
  "Pregibon" = case(temperatures, "pregibon", "logit",
    tests = list(hypothesis(c("lambda_mu[a]" = 0, "lambda_mu[b]" = 0), links = "logit"))
  ),
  "generalized logit" = case(anxiety, "generalized_logit", "logit",
    tests = list(hypothesis(c(lambda_mu = 1), links = "logit"))
  )
)

# A row of weight 3 is three rows here. Each two neighbouring rows of the file are a cluster.
observations <- function(case) {
  data <- read.csv(sprintf("data/%s.csv", case$data), stringsAsFactors = TRUE)
  data$y <- with(data, switch(case$data,
    gasoline = yield, food = food / income, stress = anxiety, loss_aversion = invest
  ))
  if (case$data == "gasoline") data$batch <- factor(data$batch)
  data$row <- seq_len(nrow(data)) - 1
  data$cluster <- data$row %/% 2
  if (!is.null(case$weights)) data <- data[rep(data$row + 1, data[[case$weights]]), ]
  if (!is.null(case$boundary)) data$y <- (data$y * (nrow(data) - 1) + 0.5) / nrow(data)
  data
}

model_of <- function(case, data = observations(case)) {
  beta_model(data, case$mean, case$dispersion, case$link, case$dispersion_link)
}

# ---- Their values ------------------------------------------------------------------------------

spaced <- function(x, n) x[round(seq(1, length(x), length.out = n))]

values_of <- function(case) {
  m <- model_of(case)
  theta <- mle(m)
  covariances <- covariances(m, theta)
  V <- covariances$expected
  first <- which(!duplicated(m$data$row))
  new <- m$data[spaced(first, 4), ]
  rows <- scenarios(m$data, case$column, case$at)
  test <- function(h) {
    list(
      positions = I(match(names(h$null), m$labels) - 1), values = I(unname(h$null)),
      links = h$links, hold = h$hold, table = four_tests(m, theta, h$null, h$hold, h$boundary)
    )
  }
  v <- list(
    model = case[intersect(names(case), c(
      "data", "formula", "link", "dispersion_link", "weights", "boundary", "column", "at", "factor"
    ))],
    summary = wald_table(theta, V, m$shapes),
    covariances = covariances,
    measures = measures(m, theta),
    tests = lapply(case$tests, test),
    reset = reset_test(m, theta),
    profiles = sapply(case$profile, profile_of, m = m, theta = theta, simplify = FALSE),
    diagnostics = cbind(row = m$data$row, diagnostics(m, theta)),
    new_rows = new$row,
    predictions = predictions(m, new, theta, V),
    impacts = impacts(m, rows, case$column, case$factor, theta, V),
    mean_curve = lapply(rows[c("grid", "at")], function(r) through_link(m$mu, r, theta, V, "delta")),
    average = list(mean = mean(m$mu$value(theta)), dispersion = mean(m$sigma$value(theta)))
  )
  if (!length(m$shapes)) v <- with_packages(v, m, case, new, rows)
  v$diagnostics <- v$diagnostics[spaced(first, 12), ]
  v
}

likelihood_values <- function() {
  # The symmetric link is tested in lambda^2.
  in_psi <- model_of(case(temperatures, "symmetric_in_psi", "logit"))

  # Here lambda ends at 0, where the link is the cloglog.
  at_zero <- case(households, "aranda_ordaz", "logit")
  cloglog <- by_betareg(model_of(modifyList(at_zero, list(link = "cloglog"))))
  m <- model_of(at_zero)
  stopifnot(score(m, setNames(c(coef(cloglog), 0), m$labels))[["lambda_mu"]] < 0)

  # Here the likelihood has a second maximum, at the lower bound of lambda.
  two <- model_of(case(households, "box_cox", "logit", dispersion = ~1))
  first <- mle(two)
  second <- restricted(two, first, c(lambda_mu = -5), steps = 80)
  stopifnot(score(two, second)[["lambda_mu"]] < 0)

  list(
    cases = sapply(names(cases), simplify = FALSE, function(name) {
      message(name)
      values_of(cases[[name]])
    }),
    symmetric_against_logit = four_tests(in_psi, mle(in_psi), c(lambda_mu = 0), boundary = TRUE),
    on_the_boundary = list(summary = wald_table(coef(cloglog), vcov(cloglog)), llf = cloglog$loglik),
    two_maxima = data.frame(
      lambda_mu = c(first[["lambda_mu"]], -5), llf = c(loglik(two, first), loglik(two, second)),
      gain = c(0, loglik(two, second) - loglik(two, first))
    ),
    half_normal_scores = half_normal_scores(32)
  )
}

posterior_values <- function() {
  set.seed(1)
  both_free <- case(households, "aranda_ordaz", "aranda_ordaz")
  whole <- model_of(both_free)
  part <- model_of(both_free, subset(whole$data, income > 50))
  weighted <- model_of(modifyList(both_free, list(weights = "persons")))
  given <- list(mean = 0.6, dispersion = 0.4)
  small <- model_of(case(temperatures, "aranda_ordaz", "logit"))
  narrow <- c(0, 6) # bounds that matter, since the MLE of lambda is 6.8
  large <- model_of(case(batches, "aranda_ordaz", "logit"))
  list(
    anchors = list(whole = anchor_points(whole), weighted = anchor_points(weighted)),
    regularised = list(
      weighted = regularised(weighted, default_prior(weighted)),
      frozen = regularised(part, default_prior(part, from = whole)),
      given = regularised(part, default_prior(part, anchors = given))
    ),
    temperatures = list(
      table = posterior_table(importance_sample(small, default_prior(small, bounds = narrow))),
      loo = leave_one_out(small, default_prior(small, bounds = narrow)),
      evidence = link_evidence(small, narrow),
      cut = against_logit(small, default_prior(small, bounds = c(-5, 6)))
    ),
    batches = list(
      table = posterior_table(importance_sample(large, default_prior(large))),
      loo = leave_one_out(large, default_prior(large))
    )
  )
}

wanted <- commandArgs(trailingOnly = TRUE)
for (name in if (length(wanted)) wanted else c("likelihood", "posterior")) {
  versions <- c(list(R = format(getRversion())), sapply(packages, packageDescription, fields = "Version"))
  values <- c(list(versions = versions, alpha = alpha), get(paste0(name, "_values"))())
  jsonlite::write_json(
    values, sprintf("tests/reference/%s.json", name), dataframe = "columns", rownames = FALSE,
    auto_unbox = TRUE, digits = I(10), na = "null", null = "null", pretty = 1
  )
}
