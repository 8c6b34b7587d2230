"""Text, HTML, CSV and Excel."""
