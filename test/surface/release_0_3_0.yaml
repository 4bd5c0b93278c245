# What release 0.3.0 adds, in the words of support/surface.py.
library:
- Scenario.axes
