# Between Stan's names and the fit's. `shown` holds the fit's name under each Stan name.

variable_of <- function(names) sub("\\[.*", "", names)

listed <- function(names) {
  more <- if (length(names) > 5) paste(" and", length(names) - 5, "more")
  paste0(toString(utils::head(names, 5)), more)
}

# R names the 100,000th element y[1e+05].
whole_indices <- function(names) {
  odd <- grep("e+", names, fixed = TRUE)
  spelt <- names[odd]
  found <- gregexpr("(?<=[[,])[0-9.]+e\\+[0-9]+(?=[],])", spelt, perl = TRUE)
  regmatches(spelt, found) <- lapply(regmatches(spelt, found), as_text)
  replace(names, odd, spelt)
}

with_stan_names <- function(sim) {
  fields <- c("pars_oi", "dims_oi", "fnames_oi")
  if (!is.null(sim$fnames_oi_old)) sim[fields] <- sim[paste0(fields, "_old")]
  sim$n_flatnames <- length(sim$fnames_oi)
  sim
}

# brms renames and reorders the columns, and keeps only the list of old names. To learn which is
# which, let it rename a copy in which each column holds its own position.
brms_names <- function(fit) {
  sim <- fit$fit@sim
  old <- sim$fnames_oi_old
  if (is.null(old)) return(stats::setNames(sim$fnames_oi, sim$fnames_oi))
  sim <- with_stan_names(sim)
  sim$samples <- list(stats::setNames(lapply(seq_along(old), rep, 2), old))
  sim[c("chains", "n_save", "warmup2", "permutation")] <- list(1, 2, 0, list(1:2))
  fit$fit@sim <- sim
  renamed <- suppressWarnings(brms::rename_pars(fit))$fit@sim
  position <- match(vapply(renamed$samples[[1]], `[`, 0, 1), seq_along(old))
  stats::setNames(renamed$fnames_oi, old[position])[!is.na(position)]
}

# Whether each name, or its variable, matches one of the patterns.
is_named <- function(names, patterns) {
  literal <- gsub("([][.+^$(){}|\\\\])", "\\\\\\1", gsub(" ", "", patterns), perl = TRUE)
  choices <- paste(gsub("*", ".*", chartr("?", ".", literal), fixed = TRUE), collapse = "|")
  regex <- paste0("^(?:", choices, ")$")
  grepl(regex, names, perl = TRUE) | grepl(regex, variable_of(names), perl = TRUE)
}

# The fit's nearest name, if it differs in no more than a third of the letters.
suggestion <- function(name, shown) {
  known <- unique(c(variable_of(shown), shown))
  distances <- utils::adist(name, known, ignore.case = TRUE)
  if (length(known) && min(distances) <= nchar(name) / 3) {
    paste0(". Did you mean '", known[which.min(distances)], "'?")
  }
}

# The Stan names of the quantities that match, whole variables in place of all their elements.
stan_names <- function(patterns, shown) {
  if (!length(patterns)) patterns <- "*"
  found <- unlist(lapply(patterns, function(pattern) {
    matched <- is_named(shown, pattern)
    if (!any(matched)) fail("the fit has no quantity '", pattern, "'", suggestion(pattern, shown))
    names(shown)[matched]
  }))
  partial <- variable_of(setdiff(names(shown), found))
  unique(ifelse(variable_of(found) %in% partial, found, variable_of(found)))
}

translated <- function(text, shown) {
  words <- gregexpr("[A-Za-z]\\w*(\\[[0-9,]+\\])?", text)
  regmatches(text, words) <- lapply(regmatches(text, words), function(word) {
    ifelse(word %in% names(shown), shown[word], word)
  })
  text
}

# `c(ratio = "a / b")` as the command takes it.
definitions <- function(derived) {
  if (is.null(names(derived))) return(derived)
  paste0(names(derived), ifelse(nzchar(names(derived)), " = ", ""), unlist(derived))
}

# Formulas such as "b_x - b_x:z > 0", by Stan's names. A fit's name may hold any character, so the
# longest that stands in the text is taken.
stan_formulas <- function(formulas, shown) {
  if (is.null(formulas)) return(NULL)
  renamed <- shown[shown != names(shown)]
  vapply(unlist(formulas), USE.NAMES = FALSE, FUN.VALUE = "", function(text) {
    if (!is.character(text)) fail("a formula must be a text, such as \"b_x > 0\"")
    text <- gsub(",\\s+(?=[^][]*\\])", ",", text, perl = TRUE)
    present <- renamed[vapply(renamed, grepl, NA, text, fixed = TRUE)]
    if (!length(present)) return(text)
    choices <- paste0("\\Q", present[order(-nchar(present))], "\\E", collapse = "|")
    found <- gregexpr(paste0("(?<![\\w.])(?:", choices, ")(?![\\w.])"), text, perl = TRUE)
    regmatches(text, found) <- list(names(present)[match(regmatches(text, found)[[1]], present)])
    text
  })
}
