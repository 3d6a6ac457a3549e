# F tests on unbalanced and singular designs, for the tests of REML. From the project's root:
# Rscript tests/reference/designs.R
suppressMessages({
  library(lme4)
  library(car)
})

set.seed(21)
d <- data.frame(id = rep(1:14, c(2, 5, 3, 6, 4, 4, 7, 2, 5, 6, 3, 8, 4, 5)))
n <- nrow(d)
d$site <- c(1, 1, 1, 2, 2, 3, 3, 3, 3, 4, 5, 5, 6, 6)[d$id]
d$arm <- c("c", "t")[d$site %% 2 + 1]
d$rater <- sample(5, n, TRUE)
d$f <- sample(c("p", "q", "r"), n, TRUE, c(0.5, 0.3, 0.2))
d$e <- sample(c("u", "v"), n, TRUE)
d$x <- round(rnorm(n), 3)
noise <- rnorm(n)
effects <- rnorm(6)[d$site] + rnorm(14)[d$id] + rnorm(5)[d$rater] + rnorm(14)[d$id] * d$x
d$z <- round(d$x / 2 + (d$f == "q") + effects + noise, 4)
# The sites' means are too alike for any sd; and slopes that follow the intercepts exactly.
d$flat <- round(d$x / 2 + noise - 0.9 * ave(noise, d$site), 4)
within <- unsplit(lapply(split(data.frame(noise, x = d$x), d$site), \(g) resid(lm(noise ~ x, g))), d$site)
d$tied <- round(rnorm(6)[d$site] * (1 + d$x / 2) + within, 4)

mixed <- function(formula) {
  control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-8))
  fit <- suppressMessages(lmer(as.formula(formula), d, control = control))
  terms <- Anova(fit, test.statistic = "F") # by pbkrtest
  list(singular = isSingular(fit), term = I(rownames(terms)), rows = unname(as.matrix(terms[c(2, 3, 1, 4)])))
}
linear <- function(formula) {
  terms <- Anova(lm(as.formula(formula), d))
  last <- nrow(terms)
  rows <- cbind(terms$Df, terms$Df[last], terms$`F value`, terms$`Pr(>F)`)[-last, , drop = FALSE]
  list(singular = FALSE, term = I(rownames(terms)[-last]), rows = rows)
}
cases <- c(
  sapply(c(
    "z ~ arm + f + (1 | site) + (1 | id)", "z ~ arm + x + (1 | id) + (1 | rater)",
    "z ~ f + x + (1 + x | id)", "z ~ arm + x + (1 + x || id)", "z ~ arm * f + (1 | id)",
    "flat ~ arm + x + (1 | site)", "tied ~ arm + x + (1 + x | site)"
  ), mixed, simplify = FALSE),
  sapply(c("z ~ f * e * x", "z ~ f + f:x + e", "z ~ f + f:e + x"), linear, simplify = FALSE)
)
# car's test of f:x would carry x here, so this one is from the two models themselves.
spaces <- anova(lm(z ~ f + e + e:x, d), lm(z ~ f + e + f:x + e:x, d))[2, ]
cases[["z ~ f + e + f:x + e:x"]] <- list(
  singular = FALSE, term = I("f:x"), rows = unname(as.matrix(spaces[c("Df", "Res.Df", "F", "Pr(>F)")]))
)
jsonlite::write_json(
  list(data = d, cases = cases), "tests/reference/designs.json",
  dataframe = "columns", auto_unbox = TRUE, digits = 8, pretty = TRUE
)
