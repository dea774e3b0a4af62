"""What the moves propose from. It decides how fast chains mix, and is no part of the model."""
