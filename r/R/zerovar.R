zerovar <- function(fit, data = NULL, vars = NULL, ..., ess = NULL, max_seconds = NULL, loo = NULL,
                    model = NULL, out = NULL, command = default_command()) {
  parts <- fit_parts(fit)
  folder <- if (is.null(out)) tempfile("zerovar") else path.expand(out)
  if (is.null(out)) on.exit(unlink(folder, recursive = TRUE))
  options <- list(..., ess = ess, max_seconds = max_seconds, loo = loo)
  table <- run_on_fit("summarize", "run", parts, data, vars, options, model, folder, command)
  table <- table[order(match(table$name, names(parts$shown))), ]
  table[c("name", "warning")] <- lapply(table[c("name", "warning")], translated, parts$shown)
  rownames(table) <- NULL
  raise_warnings(table$warning, " (and more: see the column `warning`)")
  if (!is.null(loo)) attr(table, "loo") <- read_loo(folder)
  table
}
