# The text of a Stan program.

# rstan before 2.26, and brms on top of it, write syntax that Stan 2.33 removed.
modernised <- function(code) {
  brackets <- "(?<b>\\[(?:[^][]++|(?&b))*\\])"
  parentheses <- "(?<p>\\((?:[^()]++|(?&p))*\\))"
  type <- "\\b(?:int|real|simplex|\\w*(?:vector|matrix|ordered)|cholesky_factor_\\w+)\\b"
  sized <- paste0(type, "(?:\\s*<(?:[^;<>()]|(?&p))*>)?(?:\\s*(?&b))?")
  argument <- "(?!\\s*(?:data|array|int|real|vector)\\b)(?:[^][(),|]|(?&p)|(?&b))*"
  rules <- list(
    c("#(?!include)", "//"),
    c(paste0("(", sized, ")\\s*(\\w+)\\s*((?&b))(?=\\s*[;=])"), "array\\3 \\1 \\2"),
    c("\\b(int|real|vector|row_vector|matrix)\\s*(\\[[\\s,]*\\])", "array\\2 \\1"),
    c(paste0("(\\w_cdf\\s*\\(", argument, "),"), "\\1 |"),
    c("\\bfabs(?=\\s*\\()", "abs"),
    c("\\bcov_exp_quad(?=\\s*\\()", "gp_exp_quad_cov"),
    c("\\bmultiply_log(?=\\s*\\()", "lmultiply")
  )
  code <- paste(code, collapse = "\n")
  for (rule in rules) {
    pattern <- paste0(
      '(?:"[^"\n]*"|//[^\n]*|(?s:/\\*.*?\\*/))(*SKIP)(*FAIL)|', rule[1],
      "(?(DEFINE)", brackets, parentheses, ")"
    )
    code <- gsub(pattern, rule[2], code, perl = TRUE, useBytes = TRUE)
  }
  code
}

matches_of <- function(pattern, text) unlist(regmatches(text, gregexpr(pattern, text, perl = TRUE)))

without_comments <- function(code) {
  gsub('"[^"\n]*"(*SKIP)(*FAIL)|//[^\n]*|(?s:/\\*.*?\\*/)', " ", code, perl = TRUE)
}

braces <- "\\s*\\{((?:[^{}]++|\\{(?1)\\})*)\\}"

# What stands between the braces after the first `heading`, in code without comments.
block_of <- function(code, heading) {
  found <- regmatches(code, regexec(paste0("\\b", heading, braces), code, perl = TRUE))[[1]]
  if (length(found)) found[2] else ""
}

# With `text` at the end of a block that the code has.
appended <- function(code, heading, text) {
  code <- without_comments(code)
  found <- regexpr(paste0("\\b", heading, braces), code, perl = TRUE)
  end <- found + attr(found, "match.length") - 1
  paste0(substr(code, 1, end - 1), text, substring(code, end, nchar(code)))
}

# The names in the parameters block, of code in today's syntax.
declared_parameters <- function(code) {
  without <- function(pattern, text) gsub(pattern, " ", text, perl = TRUE, useBytes = TRUE)
  found <- function(pattern, text) {
    unlist(regmatches(text, gregexpr(pattern, text, perl = TRUE, useBytes = TRUE)))
  }
  code <- without('"[^"\n]*"|//[^\n]*|(?s:/\\*.*?\\*/)', code)
  block <- found("(?:^|\\})\\s*parameters\\s*(\\{(?:[^{}]++|(?1))*\\})", code)
  found("\\w+(?=\\s*[,;])", without("<[^;]*>|(\\[(?:[^][]++|(?1))*\\])", block))
}
