"""Tables, cutoffs and summaries, written once for every model family."""
