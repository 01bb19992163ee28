"""The life cycle that a model file declares, which every engine reads."""
