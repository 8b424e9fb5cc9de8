zerovar_refine <- function(fit, size = 40000, ..., data = NULL, vars = NULL, loo = NULL,
                           model = NULL, out = NULL, command = default_command()) {
  if (!is.numeric(size) || length(size) != 1 || !isTRUE(size >= 1 && size %% 1 == 0)) {
    fail("`size` must be a positive whole number. Give other arguments, such as `data`, by name.")
  }
  parts <- with_log_lik(fit_parts(fit, data, model, command), loo)
  # A cmdstanr fit names its files, so those last as long as the R session.
  if (is.null(out) && inherits(fit, "CmdStanMCMC")) out <- tempfile("zerovar")
  folder <- results_folder(out)
  options <- list(..., size = size, loo = loo)
  table <- summary_of("refine", "refine", parts, vars, options, folder, command)
  files <- file.path(folder, sprintf("draws_%d.csv", 1:4))
  header <- read_header(files[1])
  carried <- sub("^[^:]*: ", "", grep("^# zerovar warning: ", header, value = TRUE))
  warnings <- unique(c(in_r_terms(carried, parts$shown), table$warning[nzchar(table$warning)]))
  about <- list(header = header, warnings = warnings)
  if (!is.null(loo)) about$loo <- read_loo(folder, parts)
  parameters <- declared_parameters(parts$code)
  refined <- if (inherits(fit, "brmsfit")) refined_brms(parts$fit, files, about, parameters)
    else if (inherits(fit, "stanfit")) refined_rstan(fit, files, about, parameters)
    else refined_cmdstanr(files, about)
  raise_warnings(warnings, " (and more: see ?zerovar_refine for where they are kept)")
  refined
}

refined_cmdstanr <- function(files, about) {
  fit <- cmdstanr::as_cmdstan_fit(files, check_diagnostics = FALSE)
  # cmdstanr asks for these before it takes a fit as `init`, and a fit from files has none. The fit's
  # own members are locked, hence the copy.
  members <- as.list.environment(fit, all.names = TRUE)
  members$return_codes <- function() integer(length(files))
  structure(list2env(members, parent = emptyenv()), class = class(fit), zerovar = about)
}

# One draw of the parameters, as Stan takes initial values.
initial_values <- function(draw, parameters) {
  draw <- draw[variable_of(names(draw)) %in% parameters]
  dimensions <- dimensions_of(names(draw))
  values <- split(unname(draw), variable_of(names(draw)))[names(dimensions)]
  Map(function(x, sizes) if (length(sizes)) array(x, sizes) else x, values, dimensions)
}

refined_brms <- function(fit, files, about, parameters) {
  renamed <- !is.null(fit$fit@sim$fnames_oi_old)
  fit$fit@sim <- with_stan_names(fit$fit@sim)
  fit$fit <- refined_rstan(fit$fit, files, about, parameters)
  # Stored criteria are of the old draws, and `add_criterion` would write over the old fit's file.
  fit$criteria <- list()
  fit["file"] <- list(NULL)
  if (renamed) brms::rename_pars(fit) else fit
}

# The fit with other draws. It keeps its compiled model, its warm-up's length and its control
# settings, which `update`, `reloo` and `kfold` sample with.
refined_rstan <- function(fit, files, about, parameters) {
  sim <- fit@sim
  # brms and rstan print this with each summary.
  algorithm <- paste(c("refined by zerovar", utils::head(about$warnings, 1)), collapse = "; ")
  # Without rows, so that nothing passes for a sampler's diagnostics. brms needs the names.
  diagnostics <- lapply(attr(sim$samples[[1]], "sampler_params"), function(column) numeric())
  read <- lapply(files, read_chain, sim$fnames_oi)
  sim$samples <- lapply(seq_along(files), function(chain) {
    draws <- structure(read[[chain]], first = NULL)
    means <- vapply(draws, mean, 0, USE.NAMES = FALSE)
    is_density <- names(draws) == "lp__"
    structure(
      draws,
      args = list(
        sampler_t = algorithm, chain_id = chain, control = attr(sim$samples[[1]], "args")$control
      ),
      sampler_params = diagnostics, adaptation_info = paste0(about$header, "\n", collapse = ""),
      mean_pars = means[!is_density], mean_lp__ = means[is_density]
    )
  })
  chains <- length(files)
  draws <- length(sim$samples[[1]][[1]])
  sim[c("chains", "iter", "thin", "n_save", "warmup2", "permutation")] <- list(
    chains, sim$warmup + draws, 1, rep(draws, chains), rep(0, chains),
    rep(list(seq_len(draws)), chains)
  )
  fit@sim <- sim
  fit@stan_args <- lapply(seq_len(chains), function(chain) {
    own <- list(chain_id = chain, iter = sim$iter, thin = 1, algorithm = algorithm)
    utils::modifyList(fit@stan_args[[1]], own)
  })
  fit@inits <- lapply(read, function(draws) initial_values(attr(draws, "first"), parameters))
  fit@date <- date()
  # rstan caches the old draws' summary in this environment, which copies of a fit share.
  fit@.MISC <- list2env(as.list(fit@.MISC)[names(as.list(fit@.MISC)) == "stan_fit_instance"])
  parent.env(fit@.MISC) <- emptyenv()
  attr(fit, "zerovar") <- about
  fit
}
