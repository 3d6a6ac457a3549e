# Fits of models with masses by glmmTMB and gamlss, for tests/families/test_masses.py.
# From the project's root: Rscript tests/reference/masses.R
suppressMessages({
  library(glmmTMB)
  library(gamlss)
})

all_rows <- read.csv("data/loss_aversion.csv", stringsAsFactors = TRUE)
all_rows$w <- 1 + (seq_len(nrow(all_rows)) - 1) %% 3

described <- function(mean, dispersion, rows, options) {
  terms <- function(formula) paste(deparse(formula[[length(formula)]]), collapse = "")
  formula <- paste("invest ~", terms(mean), "|", terms(dispersion))
  list(formula = formula, rows = rows, options = options)
}

# glmmTMB's cuts lie on the linear predictor, so only its logit is the same model.
ordered <- function(mean, dispersion, rows = "invest >= 0", weighted = FALSE) {
  data <- all_rows[eval(str2lang(rows), all_rows), ]
  if (!weighted) data$w <- 1
  fit <- glmmTMB(mean, data, ordbeta(), dispformula = dispersion, weights = w)
  options <- list(link = "logit", dispersion_link = "log_precision", boundary = "ordered")
  if (weighted) options$weights <- "w"
  c(described(mean, dispersion, rows, options), list(
    llf = -fit$fit$objective,
    params = unname(fit$fit$par),
    se = unname(sqrt(diag(fit$sdr$cov.fixed)))
  ))
}

inflated <- function(mean, dispersion, links, zero = NULL, one = NULL, rows = "invest >= 0",
                     weighted = FALSE) {
  data <- all_rows[eval(str2lang(rows), all_rows), ]
  if (!weighted) data$w <- 1
  masses <- Filter(Negate(is.null), list(zero = zero, one = one))
  name <- if (length(masses) == 2) "BEINF" else if (is.null(one)) "BEINF0" else "BEINF1"
  fit <- do.call(gamlss, list(
    mean, sigma.formula = dispersion, nu.formula = masses[[1]], tau.formula = rev(masses)[[1]],
    family = do.call(name, list(mu.link = links[1], sigma.link = links[2])),
    data = data, weights = data$w,
    control = gamlss.control(c.crit = 1e-12, n.cyc = 1000, trace = FALSE),
    i.control = glim.control(cc = 1e-12, cyc = 1000)
  ))
  options <- list(link = links[1], dispersion_link = links[2], boundary = "inflated")
  options <- c(options, lapply(masses, function(formula) deparse(formula[[2]])))
  if (weighted) options$weights <- "w"
  params <- unlist(fit[paste0(fit$parameters, ".coefficients")], use.names = FALSE)
  c(described(mean, dispersion, rows, options), list(llf = -deviance(fit) / 2, params = params))
}

cases <- list(
  "ordered, an interaction" = ordered(invest ~ age * male, ~ age + male),
  "ordered, weights and an offset" =
    ordered(invest ~ arrangement + offset(age / 20), ~male, weighted = TRUE),
  "inflated, probit" =
    inflated(invest ~ age * male, ~arrangement, c("probit", "logit"), ~age, ~ age + male),
  "inflated, cloglog with weights and offsets" = inflated(
    invest ~ male + offset(age / 50), ~age, c("cloglog", "probit"), ~male,
    ~ arrangement + offset(age / 10), weighted = TRUE
  ),
  "inflated, 0s alone" =
    inflated(invest ~ age, ~male, c("cauchit", "cloglog"), zero = ~age, rows = "invest < 1"),
  "inflated, 1s alone" =
    inflated(invest ~ age, ~1, c("logit", "logit"), one = ~male, rows = "invest > 0")
)
jsonlite::write_json(cases, "tests/reference/masses.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
