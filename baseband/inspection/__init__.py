"""What a capture holds, and why it does not decode."""
