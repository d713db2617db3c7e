"""Process logs as they are really saved: bytes in, typed arrays out.

Each file format becomes a `table.Table`. `reading.read_log` picks its columns and turns their cells into numbers.
"""
