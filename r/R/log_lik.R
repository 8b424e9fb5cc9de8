# Each observation's log likelihood, for a brms program, which has no such variable.
#
# brms adds up a weighted likelihood one observation at a time. So it is asked for the same model
# with weights, and that program's likelihood becomes generated quantities of the fit's own.

with_log_lik <- function(parts, name) {
  if (is.null(name) || is.null(parts$fit)) return(parts)
  if (!is.character(name) || length(name) != 1) fail("`loo` must be a name, such as \"log_lik\"")
  if (grepl(paste0("\\b\\Q", name, "\\E\\b"), without_comments(parts$code), perl = TRUE)) {
    return(parts)
  }
  fit <- parts$fit
  refuse <- function(why) {
    fail("the likelihood cannot be split by observation: ", why, " Use brms's own `loo` or `kfold`.")
  }
  if (isTRUE(parts$data$prior_only == 1)) refuse("the fit ignores it, and samples the prior.")
  if (any(unlist(parts$data[startsWith(names(parts$data), "Nmi")]) > 0)) {
    refuse("it imputes missing values, which have no prior but their own term.")
  }
  weighted <- tryCatch(weighted_code(fit), error = function(error) refuse(conditionMessage(error)))
  likelihood <- block_of(weighted, "if\\s*\\(!prior_only\\)")
  sizes <- unique(matches_of("(?<=for \\(n in 1:)N\\w*(?=\\) \\{)", likelihood))
  if (!length(sizes) || any(grepl("subset\\(", brms_title(fit)))) {
    refuse("its terms are not one for each row of the data.")
  }
  added <- setdiff(matches_of("\\bweights\\w*(?=\\[n\\])", likelihood), names(parts$data))
  for (weights in added) likelihood <- gsub(paste0(weights, "[n]"), "1", likelihood, fixed = TRUE)
  quantities <- sprintf(
    "  vector[%s] %s = rep_vector(0, %s);\n  {%s}\n", sizes[1], name, sizes[1],
    gsub("\\btarget\\s*\\+=", paste0(name, "[n] +="), likelihood)
  )
  parts$code <- with_functions_of(appended(parts$code, "generated quantities", quantities), weighted)
  parts$row_order <- attr(brms::standata(fit, internal = TRUE), "old_order")
  parts
}

weighted_code <- function(fit) {
  weigh <- function(form) {
    left <- form$formula[[2]]
    if ("weights" %in% sub("^resp_", "", all.names(left))) return(form)
    weights <- quote(weights(zerovar_weight))
    has_terms <- is.call(left) && identical(left[[1]], quote(`|`))
    form$formula[[2]] <- if (has_terms) call("|", left[[2]], call("+", left[[3]], weights))
      else call("|", left, weights)
    form
  }
  if (inherits(fit$formula, "mvbrmsformula")) {
    fit$formula$forms <- lapply(fit$formula$forms, weigh)
  } else {
    fit$formula <- weigh(fit$formula)
  }
  fit$data$zerovar_weight <- 1
  attr(fit$data, "terms") <- NULL
  fit$threads <- brms::threading(NULL)
  code <- suppressMessages(brms::stancode(fit, regenerate = TRUE, normalize = TRUE))
  without_comments(modernised(code))
}

# With the functions of the other program that it lacks.
with_functions_of <- function(code, other) {
  functions <- function(code) {
    definition <- "[^{};]+(\\{(?:[^{}]++|(?1))*\\})"
    found <- matches_of(definition, block_of(without_comments(code), "functions"))
    stats::setNames(found, gsub("\\s|\\{.*", "", found))
  }
  theirs <- functions(other)
  lacking <- theirs[!names(theirs) %in% names(functions(code))]
  appended(code, "functions", paste0(lacking, "\n", collapse = ""))
}
