\name{zerovar}
\alias{zerovar}
\title{A fit's summary, with small Monte Carlo errors}
\description{
Gives posterior means, standard deviations and quantiles, each with its Monte Carlo standard error.
It writes the fit's program, data and draws to a temporary folder, and calls
\command{zerovar summarize}, which evaluates the model again. Its progress comes as messages, which
\code{options(zerovar.progress = FALSE)} turns off.
}
\usage{
zerovar(fit, data = NULL, vars = NULL, ..., ess = NULL, max_seconds = NULL, loo = NULL,
        model = NULL, out = NULL, command = default_command())
}
\arguments{
\item{fit}{A \code{brmsfit}, \code{CmdStanMCMC} or \code{stanfit}. A \code{brmsfit} that is
  empty, as from \code{brm(..., empty = TRUE)}, or refined is sampled, with no compiler.}
\item{data}{A list or the path of a data file, if the fit does not hold its data.
  A \code{stanfit} never does. Other data than the fit's are refused: see \code{\link{zerovar_vary}}.}
\item{vars}{Variables, elements or patterns such as \code{"b_*"}, by the fit's own names.
  By default all.}
\item{...}{Options of the command, such as \code{quantiles = c(0.025, 0.975)},
  \code{probability = "b_x > b_z"}, \code{derived = c(ratio = "b_x / b_z")} or \code{cores = 2}.}
\item{ess}{Work until each reported number has the error of so many independent draws.}
\item{max_seconds}{Stop that work after so long. The table then shows what was reached.}
\item{loo}{The variable that holds each observation's log likelihood, such as \code{"log_lik"}, for
  leave-one-out. It is added to a brms program. See also \code{\link{zerovar_loo}}.}
\item{model}{The path of the \file{.stan} file, if the fit does not hold its code.}
\item{out}{A folder in which to keep \file{summary.csv} and \file{report.html}.
  These use Stan's names.}
\item{command}{How to start zerovar: a path, or \code{c("python", "-m", "zerovar")}.
  By default the option \code{zerovar.command}, or else \code{"zerovar"}.}
}
\section{Parameters that the fit did not save}{
brms drops some parameters by default, and rstan drops those outside \code{pars}. They are recovered
exactly if the saved draws determine them. Otherwise a new pilot is sampled from the fit's program and
data, and a warning says if it disagrees with the fit. A message tells which was done.
}
\value{
A data frame with one row per quantity. Its main columns are \code{name}, \code{mean}, \code{sd} and
the quantiles (\code{q5}, \code{q50}, \code{q95}), their errors (\code{mcse}, \code{sd_mcse},
\code{q5_mcse}, \dots), the effective draws \code{ess} and \code{plain_ess}, and \code{warning}.
The first of the warnings is also raised.

With \code{loo}, its attribute \code{"loo"} is a list of the \code{elpd}, its sampling error \code{se},
its Monte Carlo error \code{mcse}, \code{p_loo}, the data frame \code{pointwise} with each Pareto k, and
\code{warnings}.
}
\seealso{\code{\link{zerovar_refine}}, for draws in place of a table.}
\examples{
\dontrun{
fit <- brms::brm(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
zerovar(fit, vars = c("b_*", "sigma"), probability = "b_Days > 10", ess = 1e5)
}
}
