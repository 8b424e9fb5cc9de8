# Whether `data` and `model` are those that the fit was made with.

to_vary <- "To see what other data or another prior would give, use zerovar_vary()."

# With the code and the data to use. Where only the draws can tell whether those are the fit's own,
# `doubt` is what to say if they do not: a new pilot would hide the difference.
with_inputs <- function(parts, fit, data, model) {
  own <- if (any(nzchar(parts$code))) modernised(parts$code)
  if (is.null(model)) {
    if (is.null(own)) fail("the fit does not hold its Stan code. Give the file as `model`.")
    parts[c("code", "home")] <- list(own, ".")
  } else {
    if (!is.character(model) || length(model) != 1 || !utils::file_test("-f", model)) {
      fail("`model` must be the path of a .stan file")
    }
    parts[c("code", "home")] <- list(modernised(readLines(model, warn = FALSE)), dirname(model))
    parts$title <- sub("\\.stan$", "", basename(model))
    if (!is.null(own)) parts$doubt <- other_program(own, parts$code)
  }
  if (inherits(fit, "brmsfit") && is.list(data)) {
    require_own_data(fit, parts$data, data)
  } else if (is.null(data)) {
    parts$data <- held_data(parts$data, parts$code)
  } else {
    if (inherits(fit, "brmsfit") && is.null(parts$doubt)) {
      parts$doubt <- "The fit's draws do not confirm the file `data`. Leave it out: brms holds its own."
    }
    parts$data <- data
  }
  if (is.null(parts$draws) && !is.null(parts$doubt)) fail(parts$doubt, " ", to_vary)
  parts
}

held_data <- function(data, code) {
  if (length(data) && (!is.character(data) || file.exists(data))) return(data)
  if (grepl("(^|[}\n])\\s*data\\s*\\{[^}]*;", code)) {
    fail("the fit does not hold its data. Give the list that it was made with as `data`.")
  }
}

# A data frame is held to the fit's own by its columns, and a list to Stan's data by its variables.
require_own_data <- function(fit, stan_data, given) {
  own <- stan_data
  if (is.data.frame(given)) {
    own <- fit$data[intersect(names(fit$data), names(given))]
    if (!length(own)) own <- fit$data
    # brms has dropped the rows with missing values.
    if (all(names(own) %in% names(given)) && nrow(given) != nrow(own)) {
      given <- stats::na.omit(given[names(own)])
    }
  }
  plain <- function(x) if (is.numeric(x) || is.logical(x)) as.double(x) else as.character(x)
  same <- function(name) isTRUE(all.equal(plain(own[[name]]), plain(given[[name]]), 1e-12))
  if (length(other <- Filter(Negate(same), names(own)))) {
    fail("`data` differs from the data that the fit was made with, in ", listed(other), ". ", to_vary)
  }
}

# A sentence on the first statement that only one of two programs has, or NULL. Generated quantities
# leave the posterior as it is.
other_program <- function(own, given) {
  statements <- function(code) {
    code <- without_comments(iconv(code, "", "ASCII", "?"))
    code <- sub("(?s)\\bgenerated\\s+quantities\\s*\\{.*", "", code, perl = TRUE)
    found <- trimws(gsub("\\s+", " ", strsplit(code, "[;{}]")[[1]]))
    stats::setNames(found, gsub(" ", "", found))[nzchar(found)]
  }
  own <- statements(own)
  given <- statements(given)
  if (identical(names(own), names(given))) return(NULL)
  how <- c(
    sprintf("it has `%s`", given[!names(given) %in% names(own)]),
    sprintf("it lacks `%s`", own[!names(own) %in% names(given)]),
    "its statements are repeated or in another order"
  )
  paste0("`model` is not the program that the fit was made with: ", how[1], ".")
}
