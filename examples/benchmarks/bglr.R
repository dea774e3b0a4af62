# Predict each fold with the installed BGLR package, from line and marker effects and their slopes.
# Usage: Rscript bglr.R FOLDER ITERATIONS equal|unequal
# FOLDER has scores.csv (a row for each line), plots.csv (y, line, trial, index) and learnt.csv (a column
# for each fold). Writes predicted.csv, in the shape of learnt.csv. "unequal" gives each trial a variance.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
iterations <- as.integer(arguments[2])
scores <- as.matrix(read.csv("scores.csv"))
plots <- read.csv("plots.csv")
suppressMessages(library(BGLR))
set.seed(1)

index <- as.vector(scale(plots$index))
lines <- diag(nrow(scores))[plots$line, ]
markers <- scores[plots$line, ]
designs <- list(lines, lines * index, markers, markers * index)
predicted <- sapply(read.csv("learnt.csv"), function(learnt) {
  rows <- learnt == 1
  means <- aggregate(cbind(y, index) ~ trial, plots[rows, ], mean)
  known <- means$y[match(plots$trial, means$trial)]
  centre <- ifelse(is.na(known), predict(lm(y ~ index, means), plots), known)
  seen <- lapply(designs, function(x) x[, colSums(x[rows, ] != 0) > 0])
  terms <- lapply(seen, function(x) list(X = x[rows, ], model = "BRR"))
  groups <- if (arguments[3] == "unequal") as.integer(factor(plots$trial[rows]))
  fit <- BGLR((plots$y - centre)[rows], ETA = terms, groups = groups,
              nIter = iterations, burnIn = iterations %/% 3, thin = 2, verbose = FALSE)
  centre + fit$mu + Reduce(`+`, Map(function(x, term) x %*% term$b, seen, fit$ETA))
})
write.csv(predicted, "predicted.csv", row.names = FALSE)
