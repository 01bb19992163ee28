"""What a life cycle gives on average: flows between stages, and projection matrices."""
