# Times all pairs of g in a betareg fit of the CSV file given; prints the seconds and the median p-value.
suppressMessages({
  library(betareg)
  library(emmeans)
})
data <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
fit <- betareg(y ~ g + x, data)
pairs_of <- function() summary(pairs(emmeans(fit, ~g)), infer = TRUE)
table <- pairs_of()
cat(median(replicate(5, system.time(pairs_of())[["elapsed"]])), median(table$p.value), "\n")
