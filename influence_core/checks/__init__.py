"""Whether a fitted model suits its data, judged against responses simulated from it."""
