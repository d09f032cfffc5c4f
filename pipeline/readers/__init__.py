"""Light curves from files."""
