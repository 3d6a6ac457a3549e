# Ratios, controls, weights, letters, tests of type III and incomplete designs, from emmeans,
# multcomp and car. From the project's root: Rscript tests/reference/contrasts.R
suppressMessages({
  library(betareg)
  library(emmeans)
  library(glmmTMB)
  library(multcomp)
})

set.seed(1)
d <- as.data.frame(jsonlite::read_json("tests/reference/questions.json", TRUE)$data)
for (name in c("a", "b", "c")) d[[name]] <- factor(d[[name]])
d$centred <- d$x - mean(d$x)
exact <- mvtnorm::GenzBretz(maxpts = 2e5, abseps = 1e-5)

shown <- function(grid, ...) {
  table <- as.data.frame(summary(grid, infer = TRUE, ...))
  value <- intersect(c("emmean", "estimate", "response", "ratio", "odds.ratio"), names(table))
  list(
    estimate = table[[value]], se = table$SE, pvalue = table$p.value,
    lower = table[[intersect(c("asymp.LCL", "lower.CL"), names(table))]]
  )
}
at_once <- function(grid) {
  family <- as.glht(grid)
  list(
    pvalue = as.vector(summary(family, test = adjusted(algorithm = exact))$test$pvalues),
    lower = unname(confint(family, calpha = adjusted_calpha(algorithm = exact))$confint[, "lwr"])
  )
}
joint <- function(model, ...) {
  table <- joint_tests(model, ...)
  table <- table[table$`model term` != "(confounded)", ]
  list(term = table$`model term`, df = table$df1, pvalue = table$p.value)
}
anova_3 <- function(model) {
  table <- car::Anova(model, type = 3)[-1, ]
  setNames(as.list(table$Chisq), sprintf("beta[%s]", sub("centred", "x", rownames(table))))
}

fit <- betareg(y ~ a * b + b * x + c | b, d, link.phi = "log")
means <- emmeans(fit, ~a)
cells <- emmeans(fit, ~ b * a)
weights <- list(trend = c(-1, 0, 1), bend = c(1, -2, 1), first = c(1, -1 / 2, -1 / 2))
sums <- list(a = contr.sum, b = contr.sum, c = contr.sum)
tmb <- function(formula, data = d, ...) {
  used <- sums[intersect(names(sums), all.vars(formula))]
  glmmTMB(formula, data, beta_family(), contrasts = used, ...)
}

data("GasolineYield")
gasoline <- betareg(yield ~ batch + temp, GasolineYield, link.phi = "log")
lettered <- cld(emmeans(gasoline, ~batch), Letters = letters, sort = FALSE)

# In the normal limit, least squares gives the exact t and F.
near <- transform(d, y = 0.5 + (y - 0.5) / 100)
holed <- subset(near, a != "r" | b != "v")
near$plot <- interaction(near$a, near$s %% (as.integer(near$a) + 1), drop = TRUE)
normal <- function(model) {
  two <- suppressMessages(car::Anova(model))
  two <- head(two, -1)
  list(type_2 = list(term = rownames(two), df = two$Df, pvalue = two$`Pr(>F)`), type_3 = joint(model))
}
empty <- lm(y ~ a * b + x, holed)
nested <- lm(y ~ a / plot + b + x, near)

values <- list(
  ratio = shown(pairs(regrid(means, "log")), type = "response"),
  odds_ratio = shown(pairs(regrid(means, "logit")), type = "response"),
  control = at_once(contrast(cells, "trt.vs.ctrl", ref = 1)),
  weights = c(shown(contrast(means, weights))[c("estimate", "se")], at_once(contrast(means, weights))),
  precision = shown(emmeans(fit, ~b, mode = "precision")),
  variance = shown(emmeans(fit, ~a, mode = "variance")),
  letters = trimws(lettered$.group),
  type_3 = anova_3(tmb(y ~ a * b * c + a * centred)),
  type_3_mixed = anova_3(tmb(y ~ a * b + centred + (1 | s))),
  control_t = at_once(contrast(emmeans(lm(y ~ a + b, head(near, 16)), ~a), "trt.vs.ctrl", ref = 2)),
  empty = c(normal(empty), list(means = shown(emmeans(empty, ~a)), cells = shown(emmeans(empty, ~ b * a)))),
  nested = c(normal(nested), list(means = shown(suppressMessages(emmeans(nested, ~a)))))
)
jsonlite::write_json(
  values, "tests/reference/contrasts.json",
  auto_unbox = TRUE, digits = 10, pretty = TRUE, na = "null"
)
