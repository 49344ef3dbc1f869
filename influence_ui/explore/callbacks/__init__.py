"""The callbacks of those parts of Explore that stand on their own."""
