\name{zerovar_loo}
\alias{zerovar_loo}
\alias{zerovar_kfold}
\alias{zerovar_evidence}
\title{Cross-validation and the evidence}
\description{
\code{zerovar_loo} leaves out one observation at a time, and mends those with a high Pareto k without a
refit. \code{zerovar_kfold} leaves out folds or groups. \code{zerovar_evidence} gives the log marginal
likelihood, which needs a proper prior on every parameter.
}
\usage{
zerovar_loo(fit, data = NULL, ..., log_lik = "log_lik", model = NULL, out = NULL,
            command = default_command())

zerovar_kfold(fit, folds = NULL, groups = NULL, ..., log_lik = "log_lik", data = NULL,
              model = NULL, out = NULL, command = default_command())

zerovar_evidence(fit, data = NULL, ..., model = NULL, out = NULL, command = default_command())
}
\arguments{
\item{fit, data, model, out, command}{As in \code{\link{zerovar}}.}
\item{log_lik}{The variable that holds each observation's log likelihood. It is added to a brms program,
  if the likelihood is a sum over the rows of the data.}
\item{folds}{Their number, by default ten, or labels. Labels are a vector with one for each row, or the
  name of a variable in the fit's data.}
\item{groups}{Labels. A group is predicted as a whole and, without \code{folds}, left out alone.}
\item{...}{Options of the command, such as \code{seed = 2} or \code{cores = 2}.}
}
\value{
\code{zerovar_loo} and \code{zerovar_kfold} give objects of class \code{loo}, which
\code{loo::loo_compare} reads. Beside \code{estimates} and \code{pointwise} they have the Monte Carlo
error of the total, \code{mcse}, and \code{warnings}. The former has each Pareto k in
\code{diagnostics}, and the latter has \code{folds} and \code{pointwise_mcse}.

\code{zerovar_evidence} gives a data frame of one row, with \code{log_evidence}, \code{mcse} and
\code{warning}.
}
\examples{
\dontrun{
levels <- brms::brm(Reaction ~ Days + (1 | Subject), lme4::sleepstudy, empty = TRUE)
slopes <- brms::brm(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, empty = TRUE)
loo::loo_compare(zerovar_loo(levels), zerovar_loo(slopes))
zerovar_kfold(slopes, groups = "Subject")
}
}
