"""One module for each kind of relay, and what they share."""
