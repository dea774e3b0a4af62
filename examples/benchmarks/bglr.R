# Predict each fold with the installed BGLR package, from line, marker and trial effects and their slopes.
# Usage: Rscript bglr.R FOLDER ITERATIONS
# FOLDER has scores.csv (a row for each line), plots.csv (y, line, trial, index) and learnt.csv (a column
# for each fold). Writes predicted.csv, in the shape of learnt.csv.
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
designs <- list(diag(max(plots$trial))[plots$trial, ], lines, lines * index, markers, markers * index)
predicted <- sapply(read.csv("learnt.csv"), function(learnt) {
  rows <- learnt == 1
  terms <- lapply(designs, function(x) list(X = x[rows, ], model = "BRR"))
  terms <- c(terms, list(list(X = cbind(index[rows]), model = "FIXED")))
  fit <- BGLR(plots$y[rows], ETA = terms, groups = as.integer(factor(plots$trial[rows])),
              nIter = iterations, burnIn = iterations %/% 3, thin = 2, verbose = FALSE)
  # A line or a trial that was not seen has a mean effect of 0, which its draws only estimate.
  parts <- Map(function(x, term) x %*% (term$b * (colSums(x[rows, , drop = FALSE] != 0) > 0)),
               c(designs, list(cbind(index))), fit$ETA)
  fit$mu + Reduce(`+`, parts)
})
write.csv(predicted, "predicted.csv", row.names = FALSE)
