# Times glmmTMB's beta on the CSV file and formula given; prints the seconds and the log-likelihood.
suppressMessages(library(glmmTMB))
data <- read.csv(commandArgs(TRUE)[1])
fit <- function(rows) glmmTMB(as.formula(commandArgs(TRUE)[2]), rows, beta_family())
invisible(suppressWarnings(fit(data[1:500, ])))
seconds <- system.time(result <- fit(data))[["elapsed"]]
cat(seconds, format(as.numeric(logLik(result)), digits = 15), "\n")
