"""What a simulation records, its summaries, and saving and loading."""
