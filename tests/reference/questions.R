# Term tests, means, contrasts and impacts from car, emmeans and marginaleffects.
# From the project's root: Rscript tests/reference/questions.R
suppressMessages({
  library(betareg)
  library(emmeans)
  library(glmmTMB)
  library(marginaleffects)
})

set.seed(14)
n <- 150
d <- data.frame(
  a = sample(c("p", "q", "r"), n, TRUE, c(3, 2, 1)), b = sample(c("u", "v"), n, TRUE, c(2, 1)),
  c = sample(c("k", "l"), n, TRUE), x = round(runif(n), 3), s = sample(12, n, TRUE)
)
eta <- with(d, -1 + 0.3 * (a == "q") + 0.5 * (a == "r") * (b == "v") + 0.2 * (c == "l") +
  x * (0.6 + 0.5 * (b == "v")) + rnorm(12, 0, 0.3)[s])
phi <- exp(3 + 0.5 * (d$b == "v"))
d$y <- signif(rbeta(n, plogis(eta) * phi, plogis(-eta) * phi), 6)
d$ends <- ifelse(runif(n) < plogis(-2.5 - eta), 0, d$y)
d$ends[sample(n, 5)] <- 1

fitted <- function(formula) betareg(formula, d, link.phi = "log")
fit <- fitted(y ~ a * b + b * x + c | b)
lr <- function(larger, smaller) 2 * c(logLik(larger) - logLik(smaller))
both <- function(larger, smaller) lr(fitted(larger), fitted(smaller))
type_2 <- list(
  "beta[a]" = both(y ~ a + b * x + c | b, y ~ b * x + c | b),
  "beta[b]" = both(y ~ a + b + x + c | b, y ~ a + x + c | b),
  "beta[x]" = both(y ~ a * b + x + c | b, y ~ a * b + c | b),
  "beta[c]" = lr(fit, fitted(y ~ a * b + b * x | b)),
  "beta[a:b]" = lr(fit, fitted(y ~ a + b * x + c | b)),
  "beta[b:x]" = lr(fit, fitted(y ~ a * b + x + c | b)),
  "gamma[b]" = lr(fit, fitted(y ~ a * b + b * x + c | 1))
)
wald <- function(model, ...) {
  table <- car::Anova(model, ...)
  setNames(as.list(table$Chisq), sprintf("beta[%s]", rownames(table)))
}
linear <- function(text) car::linearHypothesis(fit, text, test = "Chisq")$Chisq[2]

balanced <- function(grid) {
  table <- as.data.frame(summary(grid, infer = TRUE))
  list(
    estimate = table[[intersect(c("emmean", "estimate", "response"), names(table))]], se = table$SE,
    lower = table$asymp.LCL, pvalue = table$p.value
  )
}
sampled <- function(table) list(estimate = table$estimate, se = table$std.error, pvalue = table$p.value)
fine <- "fdcenter"
# Its default steps leave only three digits in the error of a slope.
slopes <- function(...) sampled(avg_slopes(fit, eps = 1e-3, numderiv = list(fine, eps = 1e-4), ...))

mixed <- glmmTMB(y ~ a * b + x + (1 | s), d, beta_family())
ordered <- function(formula) glmmTMB(formula, d, ordbeta())
values <- list(
  data = d,
  lr = type_2,
  wald = wald(fit),
  linear = list(
    one = linear("aq = 2 * cl"), two = linear(c("aq = ar", "x + bv:x = 1")),
    across = linear("bv - (phi)_bv = 0")
  ),
  equal_levels = lr(fit, fitted(y ~ I(a == "p") * b + b * x + c | b)),
  balanced = list(
    means = balanced(emmeans(fit, ~a)), by = balanced(emmeans(fit, ~ a | b)),
    cells = balanced(emmeans(fit, ~ b * a)), at = balanced(emmeans(fit, ~b, at = list(x = 0.9, c = "l"))),
    tukey = balanced(pairs(emmeans(fit, ~ a | b))),
    holm = balanced(pairs(emmeans(fit, ~a), adjust = "holm")),
    none = balanced(pairs(emmeans(fit, ~a), adjust = "none"))
  ),
  sample = list(
    means = sampled(avg_predictions(fit, variables = "a", numderiv = fine)),
    contrasts = sampled(avg_comparisons(fit, variables = list(a = "revpairwise"), numderiv = fine)),
    factor_by = sampled(avg_comparisons(fit, variables = "b", by = "a", numderiv = fine)),
    slopes_by = slopes(variables = "x", by = "a"),
    differences = slopes(variables = "x", by = "a", hypothesis = ~pairwise)
  ),
  mixed = list(
    wald = wald(mixed),
    interaction = lr(mixed, update(mixed, . ~ . - a:b)),
    groups = lr(mixed, update(mixed, . ~ . - (1 | s))),
    means = balanced(emmeans(regrid(ref_grid(mixed)), ~a)),
    tukey = balanced(pairs(emmeans(regrid(ref_grid(mixed)), ~a)))
  ),
  ordered = lr(ordered(ends ~ a * b + x), ordered(ends ~ a + b + x))
)
jsonlite::write_json(
  values, "tests/reference/questions.json",
  dataframe = "columns", auto_unbox = TRUE, digits = 10, pretty = TRUE
)
