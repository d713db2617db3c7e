"""The one path from a log's signals to a judged model, and to what a design takes from it."""
