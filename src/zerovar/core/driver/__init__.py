"""The one algorithm behind every estimate that may evaluate the model. Read `algorithm` first."""
