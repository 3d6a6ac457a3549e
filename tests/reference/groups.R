# Fits with group terms by glmmTMB. From the project's root:
# Rscript tests/reference/groups.R
suppressMessages(library(glmmTMB))

# sleepstudy (Belenky et al., 2003) and Pastes (Davies and Goldsmith, 1972) come with lme4.
set.seed(13)
n <- 240
made <- data.frame(
  x = round(runif(n), 3), z = round(rnorm(n), 3), w = 1 + seq_len(n) %% 3 %/% 2,
  a = sample(20, n, TRUE), b = sample(8, n, TRUE), c = sample(5, n, TRUE)
)
made$plot <- sample(3, n, TRUE)
eta <- with(made, -0.5 + x + rnorm(20, 0, 0.7)[a] + rnorm(20, 0, 0.9)[a] * x +
  rnorm(20, 0, 0.3)[a] * z + rnorm(8, 0, 0.5)[b] + rnorm(5, 0, 0.4)[c] +
  rnorm(60, 0, 0.4)[3 * a - plot + 1])
phi <- exp(3 + 0.4 * made$z)
made$y <- signif(rbeta(n, plogis(eta) * phi, plogis(-eta) * phi), 6)
place <- runif(n)
made$ends <- ifelse(place < plogis(-2.5 - eta), 0, ifelse(1 - place < plogis(eta - 2.5), 1, made$y))
made$zeros <- ifelse(place < plogis(-2 + made$z), 0, made$y)
data <- list(
  sleepstudy = lme4::sleepstudy,
  pastes = lme4::Pastes[c("strength", "batch", "cask")],
  made = made
)

case <- function(set, mean, dispersion = ~1, link = "logit", high = 1, boundary = NULL,
                 weighted = FALSE) {
  rows <- data[[set]]
  name <- all.vars(mean)[1]
  rows[[name]] <- rows[[name]] / high
  if (!weighted) rows$w <- 1
  family <- if (identical(boundary, "ordered")) ordbeta() else beta_family(link)
  zero <- if (identical(boundary, "inflated")) ~z else ~0
  tight <- glmmTMBControl(optCtrl = list(rel.tol = 1e-13, iter.max = 1000, eval.max = 1000))
  fit <- suppressWarnings(
    glmmTMB(mean, rows, family, zero, dispersion, weights = w, control = tight)
  )
  options <- list(link = link, dispersion_link = "log_precision", support = c(0, high))
  options$boundary <- boundary
  if (identical(boundary, "inflated")) options$zero <- "z"
  if (weighted) options$weights <- "w"
  spreads <- lapply(VarCorr(fit)$cond, function(v) {
    c(attr(v, "stddev"), attr(v, "correlation")[lower.tri(v)])
  })
  effects <- subset(as.data.frame(ranef(fit)), component == "cond" & grpvar == grpvar[1])
  first <- predict(fit, rows[1:3, ], type = "link", se.fit = TRUE)
  text <- function(formula) paste(deparse(formula, 500), collapse = "")
  list(
    data = set, formula = paste(text(mean), "|", text(dispersion[[2]])), options = options,
    llf = -fit$fit$objective,
    beta = I(unname(fixef(fit)$cond)), beta_se = I(unname(sqrt(diag(vcov(fit)$cond)))),
    gamma = I(unname(fixef(fit)$disp)), spreads = I(unlist(spreads, use.names = FALSE)),
    factor = as.character(effects$grpvar[1]), effects = effects$condval, effects_se = effects$condsd,
    eta = unname(first$fit), eta_se = unname(first$se.fit)
  )
}

cases <- list(
  "a correlated slope" = case("sleepstudy", Reaction ~ Days + (1 + Days | Subject), high = 500),
  "an independent slope" = case("sleepstudy", Reaction ~ Days + (1 + Days || Subject), high = 500),
  "nested" = case("pastes", strength ~ 1 + (1 | batch / cask), high = 100),
  "crossed" = case("made", y ~ x + (1 | a) + (1 | b), ~z),
  "crossed and nested" = case("made", y ~ x + (1 | a / plot) + (1 | b) + (1 | c), ~z),
  "crossed with a slope" = case("made", y ~ x + (1 + x | a) + (1 | b), ~z, "probit"),
  "three correlated" = case("made", y ~ x + z + (1 + x + z | a), link = "cloglog"),
  "weights and an offset" = case("made", y ~ x + offset(z / 10) + (1 | a), weighted = TRUE),
  "ordered" = case("made", ends ~ x + (1 + x | a) + (1 | b), ~z, boundary = "ordered"),
  "inflated" = case("made", zeros ~ x + (1 | a), ~z, boundary = "inflated")
)
jsonlite::write_json(
  list(data = data, cases = cases), "tests/reference/groups.json",
  dataframe = "columns", auto_unbox = TRUE, digits = 10, pretty = TRUE
)
