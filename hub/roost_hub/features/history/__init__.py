"""What is remembered of calls: sessions, history, ratings and statistics."""
