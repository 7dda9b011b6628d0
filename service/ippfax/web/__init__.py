"""What the receiver serves over HTTP besides IPP."""
