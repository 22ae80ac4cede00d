"""Signs that an origin, a station or a whole catalog should not be trusted. Tables in, tables out."""
