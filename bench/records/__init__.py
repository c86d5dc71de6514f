"""The list of calls on a hub with many on record, beside one with a hundred times as many."""
