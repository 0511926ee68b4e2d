"""From float ambiguities to integers, beside the filter."""
