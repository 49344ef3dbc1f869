"""One driver for deletion in every model, with its measures and statuses."""
