# Warp-III of the R package bridgesampling, as a child process of benchmarks/evidence.py.
# Each side sends a count and then that many doubles. Stan's log density stays in the parent, so
# the package runs twice from one seed: once to collect its points, and once with their densities.
suppressMessages(library(bridgesampling))
input <- file("stdin", "rb")
output <- file("/dev/stdout", "wb", raw = TRUE)
receive <- function() {
  count <- readBin(input, "double")
  if (length(count)) readBin(input, "double", count)
}
send <- function(x) {
  writeBin(as.double(c(length(x), x)), output)
  flush(output)
}

while (length(header <- receive())) {
  dimension <- header[1]
  names <- paste0("x", seq_len(dimension))
  chains <- coda::mcmc.list(lapply(seq_len(header[2]), function(chain) {
    coda::mcmc(matrix(receive(), ncol = dimension, byrow = TRUE, dimnames = list(NULL, names)))
  }))
  warp <- function(density) {
    set.seed(header[3])
    calls <<- 0
    bound <- setNames(rep(Inf, dimension), names)
    bridge_sampler(chains, log_posterior = function(x, data) {
      calls <<- calls + 1
      density(x)
    }, data = NULL, lb = -bound, ub = bound, method = "warp3", silent = TRUE)$logml
  }
  points <- list()
  warp(function(x) {
    points[[calls]] <<- unname(x)
    -sum(x^2) * 1e-9
  })
  send(unlist(points))
  densities <- receive()
  used <- system.time(found <- warp(function(x) {
    if (!identical(unname(x), points[[calls]])) stop("the second run has other points")
    densities[calls]
  }))
  send(c(found, sum(used[1:2])))
}
