# Defines zerovar(fit) and its companions from the R package's own files, without installing it.
#
#   source(system2("zerovar", "r-file", stdout = TRUE))

invisible(list2env(envir = environment(), local({
  # `source` calls its file `ofile`, and `sys.source` calls it `file`. Either may have changed folder.
  named <- function(frame) mget(c("ofile", "file"), frame, "character", list(NULL))
  sourced <- as.character(unlist(lapply(rev(sys.frames()), named)))
  here <- normalizePath(c(dirname(sourced), "."), winslash = "/", mustWork = FALSE)
  homes <- file.path(rep(here, each = 2), c("../../_r/R", "../../../../r/R"))  # wheel, checkout
  home <- homes[file.exists(file.path(homes, "zerovar.R"))][1]
  if (is.na(home)) stop("source this file where `zerovar r-file` says that it is", call. = FALSE)

  package <- new.env(parent = baseenv())
  for (path in list.files(home, "\\.R$", full.names = TRUE)) sys.source(path, package)

  # R's PATH often lacks the Python environment, so look in the one that holds this file first.
  prefix <- sub("/[Ll]ib[^/]*(/python[^/]*)?/site-packages/.*", "", home)
  beside <- file.path(prefix, c("bin/zerovar", "Scripts/zerovar.exe"))
  found <- c(beside[file.exists(beside)], "zerovar")[1]
  package$default_command <- function() getOption("zerovar.command", found)
  package$register_methods()
  mget(ls(package, pattern = "^zerovar"), package)
})))
