# Times glmmTMB's ordered beta on the CSV file given, and prints the seconds and the log-likelihood.
suppressMessages(library(glmmTMB))
data <- read.csv(commandArgs(TRUE)[1])
fit <- function(rows) glmmTMB(y ~ x1 + x2, rows, ordbeta(), dispformula = ~ z1 + z2)
invisible(fit(data[1:500, ]))
seconds <- system.time(result <- fit(data))[["elapsed"]]
cat(seconds, format(as.numeric(logLik(result)), digits = 15), "\n")
