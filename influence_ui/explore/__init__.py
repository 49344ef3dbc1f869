"""The Explore page: what it shows for an address, and how a selection is made and inspected."""
