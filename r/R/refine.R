zerovar_refine <- function(fit, size = 40000, ..., data = NULL, vars = NULL, loo = NULL,
                           model = NULL, out = NULL, command = default_command()) {
  if (!is.numeric(size) || length(size) != 1 || !isTRUE(size >= 1 && size %% 1 == 0)) {
    fail("`size` must be a positive whole number. Give other arguments, such as `data`, by name.")
  }
  parts <- fit_parts(fit)
  folder <- if (is.null(out)) tempfile("zerovar") else path.expand(out)
  # A cmdstanr fit names its files, so those last as long as the R session.
  if (is.null(out) && !inherits(fit, "CmdStanMCMC")) on.exit(unlink(folder, recursive = TRUE))
  options <- list(..., size = size, loo = loo)
  table <- run_on_fit("refine", "refine", parts, data, vars, options, model, folder, command)
  files <- file.path(folder, sprintf("draws_%d.csv", 1:4))
  header <- read_header(files[1])
  carried <- sub("^[^:]*: ", "", grep("^# zerovar warning: ", header, value = TRUE))
  warnings <- translated(unique(c(carried, table$warning[nzchar(table$warning)])), parts$shown)
  about <- list(header = header, warnings = warnings)
  if (!is.null(loo)) about$loo <- read_loo(folder)
  refined <- if (inherits(fit, "brmsfit")) refined_brms(fit, files, about)
    else if (inherits(fit, "stanfit")) refined_rstan(fit, files, about)
    else structure(cmdstanr::as_cmdstan_fit(files, check_diagnostics = FALSE), zerovar = about)
  raise_warnings(warnings, " (and more: see ?zerovar_refine for where they are kept)")
  refined
}

refined_brms <- function(fit, files, about) {
  renamed <- !is.null(fit$fit@sim$fnames_oi_old)
  fit$fit@sim <- with_stan_names(fit$fit@sim)
  fit$fit <- refined_rstan(fit$fit, files, about)
  # Stored criteria are of the old draws, and `add_criterion` would write over the old fit's file.
  fit$criteria <- list()
  fit["file"] <- list(NULL)
  if (renamed) brms::rename_pars(fit) else fit
}

# The fit with other draws. It keeps its compiled model, its warm-up's length and its control
# settings, which `update`, `reloo` and `kfold` sample with.
refined_rstan <- function(fit, files, about) {
  sim <- fit@sim
  # brms and rstan print this with each summary.
  algorithm <- paste(c("refined by zerovar", utils::head(about$warnings, 1)), collapse = "; ")
  # Without rows, so that nothing passes for a sampler's diagnostics. brms needs the names.
  diagnostics <- lapply(attr(sim$samples[[1]], "sampler_params"), function(column) numeric())
  sim$samples <- lapply(seq_along(files), function(chain) {
    draws <- read_chain(files[chain], sim$fnames_oi)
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
  fit@inits <- list()
  fit@date <- date()
  # rstan caches the old draws' summary in this environment, which copies of a fit share.
  fit@.MISC <- list2env(as.list(fit@.MISC)[names(as.list(fit@.MISC)) == "stan_fit_instance"])
  parent.env(fit@.MISC) <- emptyenv()
  attr(fit, "zerovar") <- about
  fit
}
