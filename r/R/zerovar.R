zerovar <- function(fit, data = NULL, vars = NULL, ..., ess = NULL, max_seconds = NULL, loo = NULL,
                    model = NULL, out = NULL, command = default_command()) {
  parts <- with_log_lik(fit_parts(fit, data, model, command), loo)
  folder <- results_folder(out)
  options <- list(..., ess = ess, max_seconds = max_seconds, loo = loo)
  table <- summary_of("summarize", "run", parts, vars, options, folder, command)
  raise_warnings(table$warning, " (and more: see the column `warning`)")
  if (!is.null(loo)) attr(table, "loo") <- read_loo(folder, parts)
  table
}

zerovar_evidence <- function(fit, data = NULL, ..., model = NULL, out = NULL,
                             command = default_command()) {
  parts <- fit_parts(fit, data, model, command)
  folder <- results_folder(out)
  run_on_fit("evidence", "evidence", parts, list(...), folder, command)
  row <- read_table(folder, "evidence.csv")
  row$warning <- in_r_terms(row$warning, parts$shown)
  raise_warnings(row$warning, " (and more: see the column `warning`)")
  row
}
