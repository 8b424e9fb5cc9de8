# TMB's Laplace approximation over the groups, for benchmarks/tools.py.
# Arguments: a folder with tools_tmb.cpp, data.csv and nodes.csv (in sds), and the model's name.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
library(TMB)
invisible(compile("tools_tmb.cpp"))
dyn.load(dynlib("tools_tmb"))
data <- c(read.csv("data.csv"), model = arguments[2])
nodes <- as.matrix(read.csv("nodes.csv"))
seconds <- function(work) sum(system.time(work)[1:2])

fit <- function() {
  start <- list(mu = 0, log_tau = 0, z = numeric(length(data$y)))
  objective <<- MakeADFun(data, start, random = "z", silent = TRUE)
  best <<- nlminb(objective$par, objective$fn, objective$gr)
  covariance <<- sdreport(objective)$cov.fixed
}
fitting <- median(replicate(3, seconds(fit())))  # the first loads packages
sds <- sqrt(diag(covariance))
summing <- seconds(grid <- apply(nodes, 1, function(x) -objective$fn(best$par + sds * x)))
evidence <- log(2 * pi) + log(det(covariance)) / 2 - best$objective
writeLines(format(c(fitting, summing, evidence, best$par, sds, grid), digits = 17), "out.txt")
