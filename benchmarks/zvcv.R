# Times the R package ZVCV on draws that benchmarks/speed.py wrote; see there.
# Arguments: the folder with values.csv, draws.csv and scores.csv, and "ols" or "default".
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) as.matrix(read.csv(file.path(arguments[1], name), header = FALSE))
suppressMessages(library(ZVCV))
values <- read("values.csv")
draws <- read("draws.csv")
scores <- read("scores.csv")
options <- list(polyorder = 2, regul_reg = arguments[2] == "default")
set.seed(1)
seconds <- system.time(zvcv(values, draws, scores, options = options))[["elapsed"]]
cat(seconds, "\n")
if (arguments[2] == "default") {
  # Fit on three quarters and evaluate on the rest, as each of zerovar's folds does.
  fitted_on <- seq_len(nrow(draws) * 3 / 4)
  fit <- zvcv(values, draws, scores, est_inds = fitted_on, options = options)
  coefficients <- if (is.list(fit$coefs)) do.call(cbind, fit$coefs) else fit$coefs
  design <- getX(draws[-fitted_on, ], scores[-fitted_on, ], 2)
  reduced <- values[-fitted_on, ] - design %*% as.matrix(coefficients)[-1, ]
  cat(apply(reduced, 2, var), "\n")
}
