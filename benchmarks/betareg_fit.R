# Times betareg.fit on the arrays in a folder. Each line of input asks for that many fits; the
# answer is the seconds that one took, and the log-likelihood.
suppressMessages(library(betareg))
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) as.matrix(read.csv(file.path(folder, name), header = FALSE))
y <- drop(read("y.csv"))
X <- read("X.csv")
Z <- read("Z.csv")
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  times <- as.integer(line)
  start <- Sys.time()
  for (i in seq_len(times)) {
    fit <- betareg.fit(X, y, Z, link = "logit", link.phi = "log")
    se <- sqrt(diag(fit$vcov))
  }
  cat(sprintf("%.9f %.9f\n", as.numeric(Sys.time() - start, units = "secs") / times, fit$loglik))
  flush(stdout())
}
