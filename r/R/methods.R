# Methods are registered by hand, since these files are also loaded without the package.

register_methods <- function() {
  registerS3method("print", "zerovar_loo", print_loo, baseenv())
  teach_cmdstanr <- function(...) {
    own <- asNamespace("cmdstanr")
    known <- !is.null(utils::getS3method("process_init", "brmsfit", optional = TRUE, envir = own))
    if (exists("process_init.list", own) && !known) {
      registerS3method("process_init", "brmsfit", brms_as_init, own)
    }
  }
  if (isNamespaceLoaded("cmdstanr")) teach_cmdstanr()
  else setHook(packageEvent("cmdstanr"), teach_cmdstanr)
}

.onLoad <- function(libname, pkgname) register_methods()

# For `brm(init = refined, backend = "cmdstanr")`.
brms_as_init <- function(init, num_procs, ...) {
  if (is.null(attr(init$fit, "zerovar"))) fail("`init` can be a brmsfit only if it is refined")
  starts <- rep_len(init$fit@inits, num_procs)
  utils::getFromNamespace("process_init", "cmdstanr")(starts, num_procs, ...)
}
