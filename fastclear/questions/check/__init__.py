"""What a scenario was understood to say."""
