# One command on one fit.

# Where the command writes: `out`, or else a folder that goes when the calling function ends.
results_folder <- function(out, caller = parent.frame()) {
  if (!is.null(out)) return(path.expand(out))
  folder <- tempfile("zerovar")
  do.call(on.exit, list(call("unlink", folder, recursive = TRUE), add = TRUE), envir = caller)
  folder
}

# Writes the program and the data into `folder`, and returns the arguments that name them. The
# command takes the report's title from the name of the program's file.
write_inputs <- function(parts, folder, title = parts$title) {
  dir.create(folder, showWarnings = FALSE)
  barred <- if (.Platform$OS.type == "windows") '[/\\\\{<>:"|?*%]' else "[/{]"
  stem <- substr(gsub(barred, "_", title), 1, 80)
  files <- file.path(folder, paste0(stem, c(".stan", ".R")))
  writeLines(parts$code, files[1], useBytes = TRUE)
  if (is.list(parts$data)) write_data(parts$data, files[2])
  data <- if (length(parts$data)) if (is.list(parts$data)) files[2] else path.expand(parts$data)
  list(model = files[1], data = data)
}

# The options by Stan's names, with what the fit implies.
stan_options <- function(parts, options, out) {
  for (name in intersect(c("prior", "newdata"), names(Filter(is.list, options)))) {
    fail("`", name, "` would make this another posterior than the fit's. ", to_vary)
  }
  options$derived <- definitions(options[["derived"]])
  for (name in c("probability", "derived")) {
    options[[name]] <- stan_formulas(options[[name]], parts$shown)
  }
  if (grepl("#include", parts$code, fixed = TRUE)) {
    options$include_paths <- c(options$include_paths, parts$home)
  }
  options$out <- out
  if (is.null(options$seed) && isTRUE(as.numeric(parts$seed) >= 0)) options$seed <- parts$seed
  options
}

# Runs `zerovar <verb>` on a fit's parts, into `out`. If the fit has no draws, or has lost parameters
# for good, `zerovar <sampling_verb>` starts from the program and the data. Returns the summary by
# Stan's names, if the command makes one.
run_on_fit <- function(verb, sampling_verb, parts, options, out, command) {
  folder <- results_folder(NULL)
  options <- stan_options(parts, options, out)
  inputs <- write_inputs(parts, folder)
  options$data <- inputs$data
  attempt <- function(...) {
    failure_with <- function(more) call_command(command, c(..., flags(c(options, more))))$failure
    if (is.null(parts$fit) || !is.null(options$engine)) return(failure_with(NULL))
    # CmdStan would have to compile a brms program, so it is for what the embedded Stan cannot run.
    failure <- failure_with(list(engine = "embedded"))
    if (any(grepl("embedded", failure, fixed = TRUE))) failure_with(NULL) else failure
  }
  refuse <- function(failure, ...) {
    failure <- gsub(paste0(folder, "/"), "", failure, fixed = TRUE)
    # The title may be a formula, whose words are not to be taken for Stan's names.
    title <- paste("model", sub("\\.stan$", "", basename(inputs$model)))
    fail(error_in_r_terms(gsub(title, "the model", failure, fixed = TRUE), parts$shown), ...)
  }
  summarizes <- !verb %in% c("evidence", "cv")
  summary <- function() if (summarizes) read_summary(out)

  contradicted <- FALSE
  if (!is.null(parts$draws)) {
    write_draws(parts$draws, parts$divergent, draws <- file.path(folder, "draws.csv"))
    unsaved <- setdiff(declared_parameters(parts$code), variable_of(names(parts$shown)))
    failure <- attempt(verb, inputs$model, draws)
    if (is.null(failure)) {
      if (length(unsaved)) {
        message("zerovar recovered ", listed(unsaved), " exactly from the draws that the fit saved.")
      }
      return(summary())
    }
    if (!grepl("the fit does not match", failure, fixed = TRUE)) refuse(failure)
    if (!is.null(parts$doubt)) fail(parts$doubt, " ", to_vary)
    if (!length(unsaved) || !is_undetermined(failure)) {
      refuse(sub(lacks_but_implies, "", failure), " ", to_vary)
    }
    # Either the solver failed, or the program and the data are not the fit's. The pilot will tell.
    contradicted <- grepl("no value was found", failure, fixed = TRUE)
    message(
      "The fit did not save ", listed(unsaved), ", and ",
      if (contradicted) "no values were found that agree with its other draws. "
      else "its other draws do not determine them all. ",
      "zerovar samples a new pilot from its program and data."
    )
  }
  if (summarizes && is.null(options$vars)) options$vars <- stan_names("*", parts$shown)
  pilot <- pilot_options(parts$sampler)
  options <- c(options, pilot[setdiff(names(pilot), names(options))])
  if (!is.null(failure <- attempt(sampling_verb, inputs$model))) refuse(failure)
  table <- summary()
  if (is.null(table) || is.null(parts$draws)) return(table)
  if (is.na(far <- disagreement(table, parts$draws))) return(table)
  if (contradicted) {
    fail(
      "the fit's draws of ", translated(far, parts$shown), " do not come from this program and ",
      "these data. Were they changed after the sampling? ", to_vary
    )
  }
  own <- "the new pilot disagrees with the fit: check the data, and look for separate modes"
  table$warning <- sub("; $", "", paste0(own, " (", far, "); ", table$warning))
  table
}

# In the command's message, when it found the unsaved parameters and they contradict the fit.
lacks_but_implies <- "the fit has no column for parameter \\S+ and with the values [^,]* imply, "

is_undetermined <- function(failure) {
  grepl("no column for parameter", failure, fixed = TRUE) && !grepl(lacks_but_implies, failure)
}

# Other fits than brms's have Stan's names, and the command also finds those that they did not save.
vars_option <- function(vars, parts, shown = parts$shown) {
  if (is.null(parts$fit)) vars else stan_names(vars, shown)
}

# As `run_on_fit`, with `vars` and the summary by the fit's names.
summary_of <- function(verb, sampling_verb, parts, vars, options, out, command) {
  options$vars <- vars_option(vars, parts)
  by_fit_names(run_on_fit(verb, sampling_verb, parts, options, out, command), parts$shown)
}

by_fit_names <- function(table, shown) {
  table <- table[order(match(table$name, names(shown))), ]
  table$name <- translated(table$name, shown)
  if (!is.null(table$warning)) table$warning <- in_r_terms(table$warning, shown)
  rownames(table) <- NULL
  table
}

# A new pilot has no lp__ to tie it to the fit, so its means are held to the fit's batch means.
# Student's limit is shared among the rows, so that one run in a thousand warns by chance.
# Returns the first quantity that is too far off, or NA.
disagreement <- function(table, draws) {
  rows <- which(table$name %in% dimnames(draws)[[3]])
  if (!length(rows)) return(NA)
  values <- matrix(draws[, , table$name[rows]], prod(dim(draws)[1:2]))
  batches <- min(20, nrow(values))
  batch <- ceiling(seq_len(nrow(values)) * batches / nrow(values))
  means <- rowsum(values, batch) / tabulate(batch)
  error <- sqrt(apply(means, 2, stats::var) / batches + table$mcse[rows]^2)
  limit <- stats::qt(0.0005 / length(rows), batches - 1, lower.tail = FALSE)
  rounding <- 1e-5 * abs(colMeans(means))
  far <- rows[which(abs(table$mean[rows] - colMeans(means)) > limit * error + rounding)]
  table$name[far[1]]
}
