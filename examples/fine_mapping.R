# susieR's 95% credible sets for fine_mapping.py:  Rscript fine_mapping.R FILE SAMPLES
# FILE holds doubles: y, and then each column of the design. Prints the seconds, then a set a line.
arguments <- commandArgs(trailingOnly = TRUE)
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
values <- matrix(values, nrow = as.integer(arguments[2]))
invisible(loadNamespace("susieR"))
seconds <- system.time(
  fit <- suppressMessages(
    susieR::susie(values[, -1], values[, 1], L = 10, coverage = 0.95, min_abs_corr = 0.5)
  )
)[["elapsed"]]
writeLines(c(format(seconds), vapply(fit$sets$cs, function(set) paste(set - 1, collapse = " "), "")))
