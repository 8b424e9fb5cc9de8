# Each reader gives the code, the data, the seed, the draws by iteration, chain and Stan name,
# whether each diverged, the sampler's settings, a title, and `shown`: the user's name for each Stan
# name. A brms fit may have no draws.

fail <- function(...) stop(..., call. = FALSE)

fit_parts <- function(fit, data, model, command) {
  parts <- if (inherits(fit, "brmsfit")) from_brms(fit, command)
    else if (!inherits(fit, c("stanfit", "CmdStanMCMC"))) {
      fail("`fit` must be a brmsfit, a stanfit or a CmdStanMCMC, not a ", class(fit)[1])
    } else if (!is.null(attr(fit, "zerovar"))) {
      fail("this fit holds refined draws, which are no Markov chain. Pass the original fit.")
    } else if (inherits(fit, "stanfit")) from_rstan(fit)
    else from_cmdstanr(fit)
  if (is.null(parts$shown)) {
    parts$shown <- stats::setNames(nm = whole_indices(dimnames(parts$draws)[[3]]))
  }
  names(parts$shown) <- whole_indices(names(parts$shown))
  if (!is.null(parts$draws)) dimnames(parts$draws)[[3]] <- names(parts$shown)
  parts$shown <- parts$shown[!endsWith(names(parts$shown), "__")]
  parts$title <- c(parts$title[nzchar(parts$title)], "model")[1]
  with_inputs(parts, fit, data, model)
}

from_rstan <- function(fit) {
  settings <- if (length(fit@stan_args)) fit@stan_args[[1]]
  if (fit@mode != 0 || !length(fit@sim)) fail("the fit holds no draws")
  made_by <- tolower(paste(settings$method, settings$algorithm))
  if (any(grepl("variational|meanfield|fullrank|pathfinder|laplace|fixed_param", made_by))) {
    fail("control variates need MCMC draws, and this fit was made by another algorithm")
  }
  draws <- rstan::extract(fit, permuted = FALSE, inc_warmup = FALSE)
  diagnostics <- do.call(rbind, rstan::get_sampler_params(fit, inc_warmup = FALSE))
  lengths <- list(
    chains = fit@sim$chains, warmup = fit@sim$warmup, draws = fit@sim$iter - fit@sim$warmup
  )
  list(
    code = rstan::get_stancode(fit), seed = settings$seed, draws = draws, title = fit@model_name,
    divergent = if ("divergent__" %in% colnames(diagnostics)) diagnostics[, "divergent__"],
    sampler = c(lengths, settings$control)
  )
}

from_cmdstanr <- function(fit) {
  diagnostics <- unclass(fit$sampler_diagnostics(format = "draws_array"))
  # A fit from `as_cmdstan_fit` has neither its code nor its data, and throws when asked.
  if_held <- function(value) tryCatch(suppressWarnings(value), error = function(error) NULL)
  list(
    code = if_held(fit$code()), data = if_held(fit$data_file()), seed = fit$metadata()$seed[1],
    title = sub("_model$", "", fit$metadata()$model_name),
    draws = unclass(fit$draws(format = "draws_array")),
    divergent = if ("divergent__" %in% dimnames(diagnostics)[[3]]) diagnostics[, , "divergent__"]
  )
}

# Also `fit`, which has the variables of a sampled fit even if it is empty.
from_brms <- function(fit, command) {
  if (inherits(fit, "brmsfit_multiple")) {
    fail("this fit pools several data sets. Use `combine = FALSE`, and pass each fit on its own.")
  }
  loadNamespace("brms")
  own <- list(code = brms::stancode(fit), data = brms::standata(fit), title = brms_title(fit))
  if (is.null(fit$fit) || !length(fit$fit@sim)) {
    fit <- as_if_sampled(fit, own, command)
  } else if (is.null(attr(fit$fit, "zerovar"))) {
    if (!identical(fit$algorithm, "sampling")) fail("control variates need MCMC draws")
    parts <- from_rstan(fit$fit)
    shown <- brms_names(fit)
    shown <- shown[shown %in% dimnames(parts$draws)[[3]]]
    parts$draws <- parts$draws[, , shown, drop = FALSE]
    parts[c(names(own), "shown", "fit")] <- c(own, list(shown, fit))
    return(parts)
  }
  c(own, list(shown = brms_names(fit), fit = fit, sampler = fit$stan_args$control))
}

brms_title <- function(fit) {
  forms <- if (inherits(fit$formula, "mvbrmsformula")) fit$formula$forms else list(fit$formula)
  paste(vapply(forms, function(form) gsub("\\s+", " ", deparse1(form$formula)), ""), collapse = ", ")
}

# For a new pilot: the fit's settings where they are more careful than Stan's defaults.
pilot_options <- function(sampler) {
  defaults <- c(chains = 4, warmup = 1000, draws = 1000, adapt_delta = 0.8, max_treedepth = 10)
  own <- vapply(names(defaults), function(name) as.numeric(c(sampler[[name]], 0)[1]), 0)
  dense <- if (identical(sampler[["metric"]], "dense_e")) list(metric = "dense_e")
  c(as.list(own[which(own > defaults)]), dense)
}
