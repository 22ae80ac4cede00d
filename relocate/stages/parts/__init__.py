"""What the stages are made of, and what they share with each other and with the commands."""
