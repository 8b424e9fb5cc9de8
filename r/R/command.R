# Calling the zerovar command.

default_command <- function() getOption("zerovar.command", "zerovar")

# Every number bound for the command goes through here. R would write 100000 as 1e+05, and rstan
# keeps its seed as that text.
as_text <- function(values) {
  vapply(unname(as.list(values)), function(value) {
    if (is.character(value) && !grepl("^[0-9](\\.[0-9]+)?e\\+[0-9]+$", value)) return(value)
    format(as.numeric(value), scientific = FALSE, digits = 15, decimal.mark = ".")
  }, "")
}

flags <- function(options) {
  if (is.null(names(options))) names(options) <- character(length(options))
  unlist(Map(function(name, value) {
    flag <- paste0("--", chartr("_", "-", name))
    if (!length(value) || isFALSE(value)) NULL
    else if (isTRUE(value)) flag
    else if (anyNA(value)) fail("`", name, "` is NA")
    else if (!nzchar(name)) as_text(value)
    else if (name %in% c("probability", "derived", "include_paths", "to")) paste0(flag, "=", value)
    else c(flag, as_text(value))
  }, names(options), options), use.names = FALSE)
}

# Runs the command, and shows its progress as messages. Returns `printed`, its standard output, and
# `failure`, its error message or NULL.
call_command <- function(command, arguments) {
  if (!nzchar(Sys.which(command[1]))) {
    fail("the command '", command[1], "' was not found. Give its full path as `command`.")
  }
  output <- tempfile("zerovar")
  words <- c(shQuote(c(command, arguments)), "2>&1", ">", shQuote(output))
  line <- paste(words, collapse = " ")
  # Windows' shell strips the outer quotes of a line that starts with one.
  stream <- pipe(if (.Platform$OS.type == "windows") paste0('"', line, '"') else line, "r")
  status <- NULL
  on.exit({
    if (is.null(status)) close(stream)
    unlink(output)
  })
  said <- character()
  showing <- isTRUE(getOption("zerovar.progress", TRUE))
  while (length(line <- readLines(stream, 1, warn = FALSE, encoding = "UTF-8"))) {
    said <- c(said, line)
    showing <- showing && !grepl("^(usage:|Traceback|zerovar[a-z ]*: error)", line)
    if (showing && !startsWith(line, "engine: ")) message(line)
  }
  status <- c(close(stream), 0)[1]
  printed <- readLines(output, warn = FALSE, encoding = "UTF-8")
  text <- paste(if (length(said)) said else printed, collapse = "\n")
  failure <- if (status != 0) sub("(?s).*zerovar[a-z ]*: error: ", "", text, perl = TRUE)
  list(printed = printed, failure = failure)
}

# The command's words as an R user knows them: the fit's names, and arguments for options.
in_r_terms <- function(text, shown) {
  found <- gregexpr("(?<![\\w`-])--[a-z][a-z-]*", text, perl = TRUE)
  regmatches(text, found) <- lapply(regmatches(text, found), function(flag) {
    sprintf("`%s`", chartr("-", "_", substring(flag, 3)))
  })
  translated(text, shown)
}

# The same for an error, which may also name a whole variable, or suggest one of Stan's.
error_in_r_terms <- function(failure, shown) {
  unknown <- matches_of("(?<=the model has no quantity ')[^']*", failure)
  if (length(unknown) && any(shown != names(shown))) {
    failure <- sub("(the model has no quantity '[^']*').*", "\\1", failure)
    return(paste0(in_r_terms(failure, shown), suggestion(unknown[1], shown)))
  }
  renamed <- shown[!variable_of(names(shown)) %in% variable_of(shown)]
  wholes <- vapply(split(renamed, variable_of(names(renamed))), listed, "")
  # Stan's own messages quote the program.
  if (startsWith(failure, "Stan, ")) failure else in_r_terms(failure, c(shown, wholes))
}

raise_warnings <- function(warnings, more) {
  distinct <- unique(unlist(strsplit(warnings, "; ", fixed = TRUE)))
  if (length(distinct)) warning(distinct[1], if (length(distinct) > 1) more, call. = FALSE)
}
