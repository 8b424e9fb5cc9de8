# The files that go to the command and come back.

shape_of <- function(x) if (is.null(dim(x))) length(x) else dim(x)

as_array <- function(x) {
  if (is.data.frame(x)) return(data.matrix(x))
  if (is.factor(x)) return(as.integer(x))
  if (!is.list(x) || !length(x)) return(x)
  items <- lapply(x, as_array)
  shapes <- unique(lapply(items, shape_of))
  if (length(shapes) > 1 || !is.numeric(unlist(items))) return(NULL)
  if (all(lengths(items) == 1)) return(unlist(items))
  array(do.call(rbind, lapply(items, c)), c(length(items), shapes[[1]]))
}

# `dump` would write factors, names and 15 digits.
write_data <- function(data, path) {
  data <- Filter(function(x) is.numeric(x) || is.logical(x), lapply(unclass(data), as_array))
  values <- vapply(data, function(x) {
    numbers <- paste(sprintf("%.17g", as.double(x)), collapse = ", ")
    if (length(x) == 1) return(numbers)
    sprintf("structure(c(%s), .Dim = c(%s))", numbers, toString(as_text(shape_of(x))))
  }, "")
  writeLines(sprintf("`%s` <- %s", names(data), values), path)
}

write_draws <- function(draws, divergent, path) {
  sizes <- dim(draws)
  table <- cbind(
    rep(seq_len(sizes[2]), each = sizes[1]), seq_len(sizes[1]),
    if (length(divergent)) c(divergent) else 0, matrix(draws, ncol = sizes[3])
  )
  names <- c(".chain", ".iteration", "divergent__", whole_indices(dimnames(draws)[[3]]))
  header <- paste0('"', names, '"', collapse = ",")
  rows <- apply(table, 1, function(row) paste(sprintf("%.17g", row), collapse = ","))
  writeLines(c(header, rows), path)
}

# The columns `names` of one of zerovar's draws_N.csv, as a list of vectors. Its attribute `first` is
# the whole first draw.
read_chain <- function(path, names) {
  connection <- file(path, "r")
  on.exit(close(connection))
  while (startsWith(line <- readLines(connection, 1), "#")) next
  columns <- sub("^([^.]*)\\.([0-9.]+)$", "\\1[\\2]", strsplit(line, ",", fixed = TRUE)[[1]])
  columns <- gsub("\\.(?=[0-9.]+\\])", ",", columns, perl = TRUE)
  wanted <- match(whole_indices(names), columns)
  if (anyNA(wanted)) fail("the refined draws lack ", listed(names[is.na(wanted)]))
  pushBack(first <- readLines(connection, 1), connection)
  first <- stats::setNames(scan(text = first, sep = ",", quiet = TRUE), columns)
  what <- vector("list", length(columns))
  what[wanted] <- list(0)
  values <- scan(connection, what, sep = ",", comment.char = "#", multi.line = FALSE, quiet = TRUE)
  structure(values[wanted], names = names, first = first)
}

# What zerovar says at the top of such a file.
read_header <- function(path) {
  grep("^# zerovar", readLines(path, 200, encoding = "UTF-8"), value = TRUE)
}

read_table <- function(folder, name) {
  path <- file.path(folder, name)
  header <- scan(path, "", sep = ",", nlines = 1, quiet = TRUE)
  texts <- intersect(c("variant", "name", "fold", "basis", "diagnosis", "warning"), header)
  utils::read.csv(
    path, colClasses = stats::setNames(rep("character", length(texts)), texts),
    check.names = FALSE, encoding = "UTF-8"
  )
}

read_summary <- function(folder) read_table(folder, "summary.csv")
