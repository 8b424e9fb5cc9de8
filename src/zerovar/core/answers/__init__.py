"""What users ask of the driver in arrays: means, a fit on a pilot run, and the evidence."""
