# The real Stan tools that `.ci/run` tests against.
channels: [conda-forge]
dependencies:
  - cmdstan=2.39
  - cxx-compiler
  - make
  - r-brms=2.23
  - r-cmdstanr=0.9
  - r-lme4
  - r-posterior
  # The one build of rstan that loads beside CmdStan's TBB, and the headers that it compiles with.
  - r-rstan=2.32.7=*_1
  - tbb-devel=2022.3
  - r-bh
  - r-rcppeigen
