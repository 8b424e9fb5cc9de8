# `brm` without a compiler: the embedded Stan samples brms's program, and brms wraps the draws that it
# would have saved. The environment variable PYTHON names a Python that has zerovar.

embedded_brm <- function(..., chains = 2, iter = 1000, seed = 1) {
  loaded <- new.env()
  sys.source(system2("zerovar", "r-file", stdout = TRUE), loaded)
  inner <- environment(loaded$zerovar)
  empty <- brms::brm(..., empty = TRUE)
  dir.create(folder <- tempfile())
  writeLines(inner$modernised(brms::stancode(empty)), file.path(folder, "m.stan"))
  inner$write_data(brms::standata(empty), file.path(folder, "data.R"))
  sample <- "
import os, pathlib, sys
from zerovar.stan import csv_writer, fit, load, names
folder, chains, draws, seed, *dropped = sys.argv[1:]
os.chdir(folder)
settings = fit.SamplerSettings(int(chains), int(draws), int(draws))
inputs = load.as_program('m.stan'), load.as_data('data.R')
made = load.choose_engine('embedded').sample(*inputs, settings, int(seed))
kept = [i for i, name in enumerate(made.names) if names.variable_of(name) not in dropped]
made = fit.Fit([made.names[i] for i in kept], made.values[:, kept], made.lengths, made.log_density)
for name, text in csv_writer.stan_csv_files(made, 'm').items():
    pathlib.Path(name).write_bytes(text)
"
  arguments <- c("-c", sample, folder, chains, iter / 2, seed, brms:::exclude_pars(empty))
  stopifnot(system2(Sys.getenv("PYTHON"), shQuote(arguments)) == 0)
  fit <- rstan::read_stan_csv(list.files(folder, "csv$", full.names = TRUE))
  for (chain in seq_len(chains)) {
    fit@stan_args[[chain]]$algorithm <- "NUTS"
    attr(fit@sim$samples[[chain]], "sampler_params") <- list(divergent__ = numeric(iter / 2))
  }
  empty$fit <- fit
  brms::rename_pars(empty)
}
