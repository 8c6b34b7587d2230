"""Claims, exposure and payments, and what was known of them on a day. No file is opened."""
