"""From a `Scenario` to the summands of Eq. (1)-(2): satellites, route, true states and noise."""
