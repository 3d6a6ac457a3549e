# Counts from glmmTMB, and a survey's errors from the survey package. The herds are lme4's cbpp
# (Lesnoff et al., 2004). From the project's root: Rscript tests/reference/responses.R
suppressMessages({
  library(glmmTMB)
  library(survey)
})

cbpp <- lme4::cbpp
herds <- glmmTMB(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, betabinomial())
varying <- glmmTMB(
  cbind(incidence, size - incidence) ~ period, cbpp, betabinomial("cloglog"),
  dispformula = ~ log(size)
)
shown <- function(fit) {
  list(llf = as.numeric(logLik(fit)), params = unname(fit$fit$par), se = unname(sqrt(diag(vcov(fit, full = TRUE)))))
}

# Labels of clusters start again in each stratum. A weight of 0 leaves one cluster without rows.
d <- as.data.frame(jsonlite::read_json("tests/reference/questions.json", TRUE)$data)
row <- seq_len(nrow(d)) - 1
d <- transform(d, region = row %% 3, psu = s %% 5, w = (1 + 4 * y) * (row %% 3 + s %% 5 > 0))
X <- model.matrix(~ a + x, d)
by_row <- function(p) {
  mu <- plogis(X %*% p[1:4])
  as.vector(dbeta(d$y, mu * exp(p[5]), (1 - mu) * exp(p[5]), log = TRUE))
}
total <- function(p) sum(d$w * by_row(p))
p <- optim(c(0, 0, 0, 0, 2), total, method = "BFGS", control = list(fnscale = -1))$par
for (step in 1:5) p <- p - solve(numDeriv::hessian(total, p), numDeriv::grad(total, p))
influence <- numDeriv::jacobian(by_row, p) %*% solve(-numDeriv::hessian(total, p))
linearised <- function(...) {
  design <- svydesign(..., weights = ~w, data = d, nest = TRUE)
  list(cov = unname(vcov(svytotal(influence, design))), df = degf(design))
}

values <- list(
  cbpp = lapply(cbpp, as.integer), herds = shown(herds), varying = shown(varying),
  survey = list(
    params = p, rows = linearised(ids = ~1), clusters = linearised(ids = ~s),
    strata = linearised(ids = ~1, strata = ~region), both = linearised(ids = ~psu, strata = ~region)
  )
)
jsonlite::write_json(values, "tests/reference/responses.json", auto_unbox = TRUE, digits = 10)
