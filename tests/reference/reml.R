# Small-sample inference by other packages. From the project's root:
# Rscript tests/reference/reml.R
suppressMessages({
  library(glmmTMB)
  library(lmerTest)
})

# At φ = 1e6 and μ near 1/2 the beta model is the normal one, in which pbkrtest is the reference.
set.seed(15)
d <- data.frame(g = rep(1:9, c(2, 3, 3, 4, 5, 6, 8, 9, 12)))
d$arm <- c("a", "b", "c")[d$g %% 3 + 1]
d$x <- round(rnorm(nrow(d)) + d$g / 5, 3)
d$z <- round(d$x / 2 + (d$arm == "b") + rnorm(9)[d$g] + rnorm(nrow(d)), 4)
mixed <- lmer(z ~ arm + x + (1 | g), d)
table <- function(each) unname(as.matrix(as.data.frame(each)))
kr <- "Kenward-Roger"
normal <- list(
  data = d, coefficients = table(coef(summary(mixed, ddf = kr))),
  terms = table(anova(mixed, type = 2, ddf = kr)[3:6]), sd = as.data.frame(VarCorr(mixed))$sdcor,
  ratio = ranova(mixed)$LRT[2]
)

made <- as.data.frame(jsonlite::read_json("tests/reference/groups.json", TRUE)$data$made)
beta <- function(formula, dispersion = ~1, family = beta_family()) {
  fit <- glmmTMB(formula, made, family, dispformula = dispersion, REML = TRUE)
  sds <- unlist(lapply(VarCorr(fit)$cond, attr, "stddev"), use.names = FALSE)
  list(gamma = I(unname(fixef(fit)$disp)), sds = I(as.numeric(sds)))
}
cases <- list(
  "y ~ x + z | z" = beta(y ~ x + z, ~z),
  "y ~ x + (1 | a) + (1 | b) | z" = beta(y ~ x + (1 | a) + (1 | b), ~z),
  "y ~ x + (1 + x | a) + (1 | b) | z" = beta(y ~ x + (1 + x | a) + (1 | b), ~z),
  "ends ~ x + (1 | b)" = beta(ends ~ x + (1 | b), family = ordbeta())
)
jsonlite::write_json(
  list(normal = normal, beta = cases), "tests/reference/reml.json",
  dataframe = "columns", auto_unbox = TRUE, digits = 8, pretty = TRUE
)
