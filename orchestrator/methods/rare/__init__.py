"""What the rare-event methods share: finding where a circuit fails, and sampling there."""
