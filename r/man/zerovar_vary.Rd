\name{zerovar_vary}
\alias{zerovar_vary}
\alias{zerovar_sensitivity}
\title{A fit under other priors, other data or other powers}
\description{
\code{zerovar_vary} sets the posteriors under other priors or other data beside the fit's own.
\code{zerovar_sensitivity} measures how far each quantity moves when the prior or the likelihood is
raised to a power.
}
\usage{
zerovar_vary(fit, prior = NULL, newdata = NULL, ..., to = NULL, data = NULL, vars = NULL,
             model = NULL, out = NULL, command = default_command())

zerovar_sensitivity(fit, ..., powers = NULL, data = NULL, vars = NULL, model = NULL,
                    out = NULL, command = default_command())
}
\arguments{
\item{fit, data, vars, model, out, command}{As in \code{\link{zerovar}}.}
\item{prior}{For a \code{brmsfit}: a prior as for \code{update}, or a named list of them.}
\item{newdata}{For a \code{brmsfit}, a data frame or a named list of them. One prior and one data frame
  make one variant together, and so do elements of the two lists that share a name. For other fits, a
  list of Stan's data.}
\item{to}{For other fits than brms's: the paths of other programs or data files.}
\item{powers}{Powers at which to fit the posterior too, such as \code{c(0.5, 2)}.}
\item{...}{Options of the command, such as \code{ess = 1e5} or \code{probability = "b_x > 0"}.}
}
\value{
\code{zerovar_vary} gives the tables of \code{\link{zerovar}} one under another, with the column
\code{variant}, whose first value is \code{"base"}. \code{shift} is a variant's mean less the base's,
in the base's posterior standard deviations, and \code{sd_ratio} is the ratio of those. Their Monte
Carlo errors are \code{shift_mcse} and \code{sd_ratio_mcse}.

\code{zerovar_sensitivity} gives a data frame with each quantity's sensitivity to the \code{prior} and
to the \code{likelihood}, their errors, and a \code{diagnosis}. With \code{powers}, its attribute
\code{"powers"} is a table like that of \code{zerovar_vary}.
}
\examples{
\dontrun{
fit <- brms::brm(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
zerovar_vary(fit, prior = brms::prior(normal(0, 2), b), vars = "b_*")
zerovar_sensitivity(fit, vars = c("b_*", "sd_*"))
}
}
