"""The marked Cox model with arrivals and reporting that move over time."""
