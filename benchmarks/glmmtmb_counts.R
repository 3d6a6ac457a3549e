# Times glmmTMB's beta-binomial on the CSV file given, and prints the seconds and the log-likelihood.
suppressMessages(library(glmmTMB))
data <- read.csv(commandArgs(TRUE)[1])
fit <- function() glmmTMB(cbind(k, n - k) ~ x + g, data, betabinomial())
result <- fit()
seconds <- median(replicate(5, system.time(fit())[["elapsed"]]))
cat(seconds, format(as.numeric(logLik(result)), digits = 15), "\n")
