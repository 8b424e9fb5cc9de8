# Calling the zerovar command on a fit.

default_command <- function() getOption("zerovar.command", "zerovar")

# Every number bound for the command goes through here. R would write 100000 as 1e+05, and rstan
# keeps its seed as that text.
as_text <- function(values) {
  vapply(unname(as.list(values)), function(value) {
    if (is.character(value) && !grepl("^[0-9](\\.[0-9]+)?e\\+[0-9]+$", value)) return(value)
    format(as.numeric(value), scientific = FALSE, digits = 15, decimal.mark = ".")
  }, "")
}

flags <- function(options) {
  if (is.null(names(options))) names(options) <- character(length(options))
  unlist(Map(function(name, value) {
    flag <- paste0("--", chartr("_", "-", name))
    if (!length(value) || isFALSE(value)) NULL
    else if (isTRUE(value)) flag
    else if (anyNA(value)) fail("`", name, "` is NA")
    else if (!nzchar(name)) as_text(value)
    else if (name %in% c("probability", "include_paths")) paste0(flag, "=", value)
    else c(flag, as_text(value))
  }, names(options), options), use.names = FALSE)
}

# The command's error message, or NULL if it succeeds.
failure_of <- function(command, arguments) {
  if (!nzchar(Sys.which(command[1]))) {
    fail("the command '", command[1], "' was not found. Give its full path as `command`.")
  }
  said <- suppressWarnings(
    system2(command[1], shQuote(c(command[-1], arguments)), stdout = TRUE, stderr = TRUE)
  )
  if (is.null(attr(said, "status"))) return(NULL)
  sub("(?s).*zerovar[a-z ]*: error: ", "", paste(said, collapse = "\n"), perl = TRUE)
}

# Runs `zerovar <verb>` on a fit's parts, into `out`, and returns the summary by Stan's names.
# If parameters are lost for good, `zerovar <sampling_verb>` starts from the program and the data.
run_on_fit <- function(verb, sampling_verb, parts, data, vars, options, model, out, command) {
  folder <- tempfile("zerovar")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  files <- file.path(folder, c("model.stan", "draws.csv", "data.R"))
  code <- if (is.null(model)) parts$code else readLines(model, warn = FALSE)
  if (!any(nzchar(code))) fail("the fit does not hold its Stan code. Give the file as `model`.")
  code <- modernised(code)
  writeLines(code, files[1], useBytes = TRUE)
  write_draws(parts$draws, parts$divergent, files[2])
  if (is.null(data)) data <- held_data(parts$data, code)
  if (is.list(data)) write_data(data, files[3])

  options$probability <- stan_events(options$probability, parts$shown)
  options$data <- if (length(data)) if (is.list(data)) files[3] else path.expand(data)
  options$vars <- stan_names(vars, parts$shown)
  if (grepl("#include", code, fixed = TRUE)) {
    options$include_paths <- c(options$include_paths, if (is.null(model)) "." else dirname(model))
  }
  options$out <- out
  if (is.null(options$seed) && isTRUE(as.numeric(parts$seed) >= 0)) options$seed <- parts$seed

  unsaved <- setdiff(declared_parameters(code), variable_of(names(parts$shown)))
  failure <- failure_of(command, c(verb, files[1:2], flags(options)))
  if (is.null(failure)) {
    if (length(unsaved)) {
      message("zerovar recovered ", listed(unsaved), " exactly from the draws that the fit saved.")
    }
    return(read_summary(out))
  }
  if (!length(unsaved) || !grepl("no column for parameter", failure, fixed = TRUE)) fail(failure)

  message(
    "The fit did not save ", listed(unsaved), ", and its other draws do not determine them all. ",
    "zerovar samples a new pilot from its program and data."
  )
  options$vars <- stan_names(if (length(vars)) vars else "*", parts$shown)
  pilot <- pilot_options(parts$sampler)
  options <- c(options, pilot[setdiff(names(pilot), names(options))])
  failure <- failure_of(command, c(sampling_verb, files[1], flags(options)))
  if (!is.null(failure)) fail(failure)
  with_disagreement(read_summary(out), parts$draws)
}

held_data <- function(data, code) {
  if (length(data) && (!is.character(data) || file.exists(data))) return(data)
  if (grepl("(^|[}\n])\\s*data\\s*\\{[^}]*;", code)) {
    fail("the fit does not hold its data. Give the list that it was made with as `data`.")
  }
}

# A new pilot has no lp__ to tie it to the fit, so its means are held to the fit's batch means.
# Student's limit is shared among the rows, so that one run in a thousand warns by chance.
with_disagreement <- function(table, draws) {
  rows <- which(table$name %in% dimnames(draws)[[3]])
  values <- matrix(draws[, , table$name[rows]], prod(dim(draws)[1:2]))
  batches <- min(20, nrow(values))
  batch <- ceiling(seq_len(nrow(values)) * batches / nrow(values))
  means <- rowsum(values, batch) / tabulate(batch)
  error <- sqrt(apply(means, 2, stats::var) / batches + table$mcse[rows]^2)
  limit <- stats::qt(0.0005 / max(length(rows), 1), batches - 1, lower.tail = FALSE)
  rounding <- 1e-5 * abs(colMeans(means))
  far <- rows[which(abs(table$mean[rows] - colMeans(means)) > limit * error + rounding)]
  if (length(far)) {
    own <- "the new pilot disagrees with the fit: check the data, and look for separate modes"
    table$warning <- sub("; $", "", paste0(own, " (", table$name[far[1]], "); ", table$warning))
  }
  table
}

raise_warnings <- function(warnings, more) {
  distinct <- unique(unlist(strsplit(warnings, "; ", fixed = TRUE)))
  if (length(distinct)) warning(distinct[1], if (length(distinct) > 1) more, call. = FALSE)
}
