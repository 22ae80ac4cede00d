"""What all readers share: archives, encodings, lines, fields, times, tables and XML."""
