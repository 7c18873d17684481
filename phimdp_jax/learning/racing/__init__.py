"""The race: proposers' candidates take turns on one seed, and one selector ranks them."""
