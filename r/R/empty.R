# A brms fit that was never sampled, as from `brm(..., empty = TRUE)`.

# The fit with the variables that brms would have saved, and with placeholders for their draws.
as_if_sampled <- function(fit, parts, command) {
  parts$code <- modernised(parts$code)
  inputs <- write_inputs(parts, results_folder(NULL))
  asked <- call_command(command, c("quantities", inputs$model, flags(inputs["data"])))
  if (!is.null(asked$failure)) fail(in_r_terms(asked$failure, NULL))
  dropped <- utils::getFromNamespace("exclude_pars", "brms")(fit)
  names <- c(asked$printed[!variable_of(asked$printed) %in% dropped], "lp__")
  fit$fit <- blank_stanfit(names, fit$stan_args$control)
  fit$algorithm <- "sampling"
  # There is no compiled model. brms makes one if it finds other code, or no executable.
  fit$model[] <- paste0(fit$model, "// sampled by zerovar, and not compiled\n")
  if (identical(fit$backend, "cmdstanr")) {
    attr(fit$fit, "CmdStanModel") <- list(exe_file = function() NULL)
  }
  suppressWarnings(brms::rename_pars(fit))
}

# Each variable's dimensions, from the names of its elements, of which the last has the highest.
dimensions_of <- function(names) {
  last <- names[!duplicated(variable_of(names), fromLast = TRUE)]
  indices <- strsplit(gsub("^[^[]*\\[?|\\]$", "", last), ",", fixed = TRUE)
  stats::setNames(lapply(indices, as.integer), variable_of(last))
}

blank_stanfit <- function(names, control) {
  loadNamespace("rstan")
  dimensions <- dimensions_of(names)
  columns <- c("accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__")
  chain <- structure(
    lapply(stats::setNames(nm = names), function(name) c(1, 2)),
    args = list(control = control),
    sampler_params = lapply(stats::setNames(nm = columns), function(name) c(0, 0))
  )
  warmup <- 1000 # brms's default, for `update`
  sim <- list(
    samples = list(chain), chains = 1, iter = warmup + 2, warmup = warmup, thin = 1, n_save = 2,
    warmup2 = 0, permutation = list(1:2), pars_oi = names(dimensions), dims_oi = dimensions,
    fnames_oi = names, n_flatnames = length(names)
  )
  nothing <- new.env(parent = emptyenv())
  blank <- function(class, ...) {
    methods::new(methods::getClass(class, where = asNamespace("rstan")), ...)
  }
  library <- blank(
    "cxxdso", sig = list(character()), dso_saved = FALSE, system = R.version$system,
    .CXXDSOMISC = nothing
  )
  blank(
    "stanfit", model_name = "model", model_pars = names(dimensions), par_dims = dimensions,
    mode = 0L, sim = sim, stan_args = list(list(method = "sampling", warmup = warmup)),
    stanmodel = blank("stanmodel", model_name = "model", dso = library), .MISC = nothing
  )
}
