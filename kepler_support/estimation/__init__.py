"""Bookkeeping around the filter: state layout, screening, integers and results."""
