\name{zerovar_refine}
\alias{zerovar_refine}
\title{A fit with many nearly independent draws}
\description{
Calls \command{zerovar refine}, and returns a fit of the same class that holds the refined draws.
Whatever is computed from draws then has a smaller Monte Carlo error.
}
\usage{
zerovar_refine(fit, size = 40000, ..., data = NULL, vars = NULL, loo = NULL,
               model = NULL, out = NULL, command = default_command())
}
\arguments{
\item{fit}{A \code{brmsfit}, \code{CmdStanMCMC} or \code{stanfit}. Parameters that it did not save
  are handled as in \code{\link{zerovar}}. An empty \code{brmsfit} is sampled, with no compiler.}
\item{size}{How many draws, over four chains.}
\item{...}{Options of the command, such as \code{seed = 2} or \code{cores = 2}.}
\item{data, loo, model, command}{As in \code{\link{zerovar}}.}
\item{vars}{The rows of \file{summary.csv}. It does not limit the draws.}
\item{out}{A folder in which to keep \file{draws_1.csv} to \file{draws_4.csv}, \file{summary.csv} and
  \file{report.html}.}
}
\details{
The draws are no Markov chain. They have no divergences, tree depths or energies, and their R-hat
says nothing about mixing: check those on the original fit.

A refined \code{brmsfit} or \code{stanfit} has the original's variables. It keeps the compiled model,
the control settings and the length of the warm-up, so \code{update} samples with NUTS as before; pass
\code{iter} to keep that short. Stored criteria and the name of brms's \code{file} are dropped.

With cmdstanr, a refined fit may be given as \code{init}. With rstan, give \code{brms::inits(refined)}
or \code{rstan::get_inits(refined)}, which hold a draw for each of four chains.
}
\value{
The refined fit. Its attribute \code{"zerovar"} (for brms, that of \code{fit$fit}) is a list of the
files' \code{header} and all \code{warnings}, among them the original's divergences. The first warning
is also raised. With \code{loo}, the list also has \code{loo}, as in \code{\link{zerovar}}.
}
\examples{
\dontrun{
fit <- brms::brm(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
refined <- zerovar_refine(fit)
brms::hypothesis(refined, "Days > 10")
}
}
