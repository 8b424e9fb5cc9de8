"""Fresh points from q, pooled with the draws, and every number that their weights give."""
