# glmmTMB and mgcv for random_terms.py. The arguments are a CSV file, a peer, and its formulas.
# It prints the seconds and the log-likelihood; or for "rmse", that of each sample's fitted means.
suppressMessages({
  library(glmmTMB)
  library(mgcv)
})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
mean <- as.formula(arguments[3])
smooth <- function(rows) gam(mean, betar(), rows, method = "REML")
if (arguments[2] == "rmse") {
  cat(sapply(split(data, data$sample), function(rows) {
    sqrt(base::mean((fitted(suppressWarnings(smooth(rows))) - rows$mu)^2))
  }), "\n")
  quit()
}
data$time <- factor(data$time)
fit <- if (arguments[2] == "gam") smooth else function(rows) {
  glmmTMB(mean, rows, beta_family(), dispformula = as.formula(arguments[4]))
}
invisible(suppressWarnings(fit(data[1:500, ])))
seconds <- system.time(result <- fit(data))[["elapsed"]]
cat(seconds, format(as.numeric(logLik(result)), digits = 15), "\n")
