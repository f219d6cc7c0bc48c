"""A model on its few low states, with what the others do to them and what is lost without them."""
