"""What the text formats share: bytes become lines, and lines become cells."""
