"""Pure JAX mathematics. Nothing here knows of insurance, dates or pandas."""
