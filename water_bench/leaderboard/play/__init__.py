"""Playing a leaderboard's episodes."""
