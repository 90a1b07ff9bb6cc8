"""Statistics of stored replications: summaries, paired comparisons and verdicts."""
