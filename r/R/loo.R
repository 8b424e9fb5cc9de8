zerovar_loo <- function(fit, data = NULL, ..., log_lik = "log_lik", model = NULL, out = NULL,
                        command = default_command()) {
  parts <- with_log_lik(fit_parts(fit, data, model, command), log_lik)
  folder <- results_folder(out)
  # The command always makes a summary, and one row of it costs least.
  options <- list(..., loo = log_lik)
  table <- summary_of("summarize", "run", parts, parts$shown[1], options, folder, command)
  found <- read_loo(folder, parts)
  raise_warnings(table$warning, " (and more: see zerovar(fit))")
  rows <- found$pointwise
  pointwise <- cbind(
    elpd_loo = rows$elpd, mcse_elpd_loo = rows$mcse, p_loo = rows$p_loo, looic = -2 * rows$elpd,
    influence_pareto_k = rows$first_k
  )
  # The loo package takes its limit on Pareto k from the number of draws. This gives ours, 0.7.
  loo_object(
    pointwise, c("elpd_loo", "p_loo", "looic"), c("psis_loo", "importance_sampling_loo"), fit,
    substitute(fit), c(Inf, nrow(rows)), mcse = found$mcse,
    diagnostics = list(pareto_k = rows$pareto_k, n_eff = rep(NA_real_, nrow(rows))),
    warnings = c(found$warnings, table$warning[nzchar(table$warning)])
  )
}

# As the loo package lays one out. `label` is the expression that the user gave for the fit.
loo_object <- function(pointwise, summed, class, fit, label, dims, ...) {
  columns <- pointwise[, summed, drop = FALSE]
  estimates <- cbind(
    Estimate = colSums(columns), SE = sqrt(nrow(columns) * apply(columns, 2, stats::var))
  )
  # brms marks its own results so, and `loo_compare` warns unless all marks agree.
  response <- if (inherits(fit, "brmsfit")) {
    tryCatch(utils::getFromNamespace("hash_response", "brms")(fit), error = function(error) NULL)
  }
  structure(
    list(estimates = estimates, pointwise = pointwise, ...),
    dims = dims, yhash = response, model_name = if (is.language(label)) deparse1(label),
    class = c("zerovar_loo", class, "loo")
  )
}

print_loo <- function(x, digits = 1, ...) {
  how <- if (is.null(attr(x, "K"))) "Leave-one-out" else paste0(attr(x, "K"), "-fold")
  what <- if (is.null(rownames(x$pointwise))) "observations" else "groups"
  cat(how, " cross-validation of ", nrow(x$pointwise), " ", what, ", by zerovar.\n\n", sep = "")
  print(round(x$estimates, digits))
  cat("\nThe Monte Carlo error of the elpd is ", signif(x$mcse, 2), ".\n", sep = "")
  if (length(k <- x$diagnostics$pareto_k)) {
    cat(sprintf("The largest Pareto k is %.2f.\n", max(k, na.rm = TRUE)))
  }
  cat(sprintf("Warning: %s\n", x$warnings), sep = "")
  invisible(x)
}

# The total of loo.csv or cv.csv, with the other rows as `pointwise`. brms sorts the data of a time
# series, and `order` puts the rows back as the user had them.
read_rows <- function(folder, name, order, shown) {
  rows <- read_table(folder, name)
  pointwise <- rows[-1, setdiff(names(rows), c("se", "warning"))]
  warnings <- strsplit(rows$warning[1], "; ", fixed = TRUE)[[1]]
  if (length(order)) {
    renumbered <- stats::setNames(pointwise$name, pointwise$name[order])
    pointwise <- pointwise[order, ]
    pointwise$name <- unname(renumbered)
    warnings <- translated(warnings, renumbered)
  }
  rownames(pointwise) <- NULL
  warnings <- in_r_terms(warnings, shown)
  if (length(warnings)) warning(warnings[1], call. = FALSE)
  total <- as.list(rows[1, intersect(c("elpd", "se", "mcse", "p_loo"), names(rows))])
  c(total, list(pointwise = pointwise, warnings = warnings))
}

read_loo <- function(folder, parts) {
  found <- read_rows(folder, "loo.csv", parts$row_order, parts$shown)
  found$pointwise$moved <- as.logical(found$pointwise$moved)
  found
}
