# Time one chain of the installed roben package, and write its draws after warm-up.
# Usage: Rscript peer.R DATA.csv METHOD ITERATIONS DRAWS.bin
# DATA.csv has the columns y, clin*, E* and G*. Prints the seconds taken.
arguments <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(read.csv(arguments[1]))
method <- arguments[2]
iterations <- as.integer(arguments[3])
columns <- function(prefix) table[, startsWith(colnames(table), prefix), drop = FALSE]

prior <- sub("-SS$", "", sub("^R?B", "", method))
structure <- c(SG = "sparsegroup", G = "group", L = "individual")[[prior]]
suppressMessages(library(roben))
set.seed(1)
seconds <- system.time(
  fit <- roben(columns("G"), table[, "y"], columns("E"), columns("clin"),
               iterations = iterations, robust = startsWith(method, "R"),
               sparse = endsWith(method, "-SS"), structure = structure)
)[["elapsed"]]

kept <- fit$posterior$GS.beta[-seq_len(iterations %/% 2), ]
writeBin(as.vector(t(kept)), arguments[4])
cat(seconds, "\n")
