# Posteriors beside the fit's own: other priors, other data, and powers.

zerovar_vary <- function(fit, prior = NULL, newdata = NULL, ..., to = NULL, data = NULL, vars = NULL,
                         model = NULL, out = NULL, command = default_command()) {
  is_brms <- inherits(fit, "brmsfit")
  if (!is_brms && !is.null(prior)) fail("`prior` is for a brmsfit. Give another program as `to`.")
  if (is_brms && !is.null(to)) fail("`to` is not for a brmsfit. Give `prior` or `newdata`.")
  if (!length(c(prior, newdata, to))) fail("nothing is varied. Give `prior`, `newdata` or `to`.")
  base <- fit_parts(fit, data, model, command)
  variants <- if (is_brms) brms_variants(base$fit, prior, newdata, command)
    else stan_variants(base, newdata, to)
  inputs <- results_folder(NULL)
  files <- Map(write_inputs, variants, inputs, names(variants))
  options <- list(..., to = vapply(files, function(own) paste(unlist(own), collapse = ","), ""))
  for (name in names(variants)) require_same_meaning(options, base, variants[[name]], name)
  shown <- unlist(lapply(unname(c(list(base), variants)), `[[`, "shown"))
  options$vars <- vars_option(vars, base, shown)
  folder <- results_folder(out)
  before <- run_on_fit("vary", "vary", base, options, folder, command)
  folders <- sub("\\.stan$", "", basename(vapply(files, `[[`, "", "model")))
  table <- side_by_side(before, base, variants, file.path(folder, folders), if (is_brms) vars)
  raise_warnings(labelled_warnings(table), " (and more: see the column `warning`)")
  table
}

zerovar_sensitivity <- function(fit, ..., powers = NULL, data = NULL, vars = NULL, model = NULL,
                                out = NULL, command = default_command()) {
  parts <- fit_parts(fit, data, model, command)
  folder <- results_folder(out)
  options <- list(..., powers = if (length(powers)) powers else TRUE)
  options$vars <- vars_option(vars, parts)
  before <- run_on_fit("sensitivity", "sensitivity", parts, options, folder, command)
  summary <- by_fit_names(before, parts$shown)
  table <- by_fit_names(read_table(folder, "sensitivity.csv"), parts$shown)
  table$borderline <- as.logical(table$borderline)
  table$warning <- summary$warning[match(table$name, summary$name)]
  warnings <- table$warning
  if (length(powers)) {
    names <- unique(read_table(folder, "shifts.csv")$variant)
    variants <- stats::setNames(rep(list(parts), length(names)), names)
    attr(table, "powers") <- side_by_side(before, parts, variants, file.path(folder, names), NULL)
    warnings <- labelled_warnings(attr(table, "powers"))
  }
  raise_warnings(warnings, " (and more: see the column `warning`)")
  table
}

# One prior and one data set make one variant, as for `update`. In lists, each name makes one.
brms_variants <- function(fit, prior, newdata, command) {
  single <- c(prior = is.data.frame(prior), newdata = is.data.frame(newdata))
  by_name <- function(given, argument, class) {
    if (is.data.frame(given)) {
      given <- stats::setNames(list(given), paste(names(which(single)), collapse = " and "))
    }
    named <- length(names(given)) && all(nzchar(names(given))) && !anyDuplicated(names(given))
    if (length(given) && !(named && all(vapply(given, inherits, NA, class)))) {
      fail("`", argument, "` must be a ", class, ", or a list of them with distinct names")
    }
    given
  }
  priors <- by_name(prior, "prior", "brmsprior")
  frames <- by_name(newdata, "newdata", "data.frame")
  lapply(stats::setNames(nm = union(names(priors), names(frames))), function(name) {
    variant <- tryCatch(
      stats::update(
        fit, prior = priors[[name]], newdata = frames[[name]], recompile = TRUE, empty = TRUE
      ),
      error = function(error) fail("variant '", name, "': ", conditionMessage(error))
    )
    require_priors_used(priors[[name]], variant, name)
    fit_parts(variant, NULL, NULL, command)
  })
}

# `update` drops in silence a prior that names no parameter, and the variant would show no shift.
require_priors_used <- function(prior, variant, name) {
  if (is.null(prior)) return()
  tryCatch(
    brms::validate_prior(
      prior, variant$formula, variant$data, data2 = variant$data2, knots = attr(variant$data, "knots")
    ),
    error = function(error) fail("variant '", name, "': ", conditionMessage(error))
  )
}

# `newdata` is a list of Stan's data, and `to` holds programs and data files.
stan_variants <- function(base, newdata, to) {
  if (!is.null(newdata) && !is.list(newdata)) fail("`newdata` must be a list. Give files as `to`.")
  variants <- lapply(to, function(path) {
    if (!utils::file_test("-f", path)) fail("`to` names ", path, ", which is not a file")
    if (!endsWith(path, ".stan")) return(replace(base, "data", path))
    replace(base, "code", modernised(readLines(path, warn = FALSE)))
  })
  stems <- sub("\\.[^.]*$", "", basename(as.character(to)))
  names(variants) <- if (is.null(names(to))) stems else ifelse(nzchar(names(to)), names(to), stems)
  if (length(newdata)) variants <- c(variants, list(newdata = replace(base, "data", list(newdata))))
  if (anyDuplicated(names(variants))) fail("two variants have one name. Name the elements of `to`.")
  variants
}

# Without a group or a factor's level, Stan numbers the others anew. Rows are matched by brms's names
# afterwards, but the command takes one formula for all posteriors.
require_same_meaning <- function(options, base, variant, name) {
  for (formula in c(options[["probability"]], options[["derived"]])) {
    if (stan_formulas(formula, base$shown) != stan_formulas(formula, variant$shown)) {
      fail(
        "'", formula, "' names a quantity that variant '", name, "' lacks or has in another ",
        "place. Ask for it with zerovar(), on each model in turn."
      )
    }
  }
}

# The base's summary and then each variant's, with the shifts between rows of the same name.
side_by_side <- function(before, base, variants, folders, vars) {
  chosen <- function(table, parts) {
    table <- by_fit_names(table, parts$shown)
    if (length(vars)) table[!table$name %in% parts$shown | is_named(table$name, vars), ] else table
  }
  summaries <- c(list(before), lapply(folders, read_summary))
  tables <- stats::setNames(Map(chosen, summaries, c(list(base), variants)), c("base", names(variants)))
  before <- tables[[1]]
  columns <- Reduce(intersect, lapply(tables, names))
  stacked <- Map(names(tables), tables, f = function(variant, after) {
    from <- before[match(after$name, before$name), ]
    from$sd[variant == "base" | !from$sd > 0] <- NA
    shift <- (after$mean - from$mean) / from$sd
    ratio <- after$sd / from$sd
    # As in shifts.csv, which goes by Stan's names. The base's two errors may be correlated.
    data.frame(
      variant = rep(variant, nrow(after)), after["name"], shift,
      shift_mcse = sqrt(after$mcse^2 + (from$mcse + abs(shift) * from$sd_mcse)^2) / from$sd,
      sd_ratio = ratio, sd_ratio_mcse = sqrt(after$sd_mcse^2 + (ratio * from$sd_mcse)^2) / from$sd,
      after[setdiff(columns, "name")], check.names = FALSE
    )
  })
  do.call(rbind, c(unname(stacked), make.row.names = FALSE))
}

labelled_warnings <- function(table) {
  paste0(table$variant, ": ", table$warning)[nzchar(table$warning)]
}
