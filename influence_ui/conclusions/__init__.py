"""The parts of the Conclusions page, and the banner of a what-if."""
