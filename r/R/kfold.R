zerovar_kfold <- function(fit, folds = NULL, groups = NULL, ..., log_lik = "log_lik", data = NULL,
                          model = NULL, out = NULL, command = default_command()) {
  parts <- with_log_lik(fit_parts(fit, data, model, command), log_lik)
  inputs <- results_folder(NULL)
  dir.create(inputs)
  options <- list(
    ..., log_lik = log_lik, folds = labels_option(folds, "folds", parts, inputs),
    groups = labels_option(groups, "groups", parts, inputs)
  )
  folder <- results_folder(out)
  run_on_fit("cv", "cv", parts, options, folder, command)
  total <- read_rows(folder, "cv.csv", if (is.null(groups)) parts$row_order, parts$shown)
  rows <- total$pointwise
  # Two models may meet the groups in different orders, and are compared row by row.
  if (!is.null(groups)) rows <- rows[order(rows$name), ]
  pointwise <- cbind(elpd_kfold = rows$elpd, p_kfold = rows$p_cv, kfoldic = -2 * rows$elpd)
  if (!is.null(groups)) rownames(pointwise) <- sub("^group ", "", rows$name)
  found <- loo_object(
    pointwise, colnames(pointwise), "kfold", fit, substitute(fit), NULL, mcse = total$mcse,
    folds = rows$fold, pointwise_mcse = rows$mcse, warnings = total$warnings
  )
  structure(found, K = length(unique(rows$fold)))
}

# A number of folds, or a variable of Stan's data, goes to the command as it is. Labels, or the
# column of brms's data that holds them, go in a file, in the order of the program's rows.
labels_option <- function(given, argument, parts, folder) {
  frame <- parts$fit$data
  if (!is.null(frame) && is.character(given) && length(given) == 1) {
    if (!given %in% names(frame)) {
      fail(
        "the fit's data have no column '", given, "'. brms keeps only those that the model uses, ",
        "so give `", argument, "` a label for each row."
      )
    }
    given <- frame[[given]]
  }
  if (length(given) <= 1) return(given)
  if (!is.null(frame) && length(given) != nrow(frame)) {
    fail("`", argument, "` has ", length(given), " labels, and the fit ", nrow(frame), " rows")
  }
  if (anyNA(given)) fail("`", argument, "` has no label for row ", which(is.na(given))[1])
  labels <- as.character(given)
  if (length(parts$row_order)) labels[parts$row_order] <- labels
  writeLines(labels, path <- file.path(folder, argument))
  path
}
