"""Gavrila, "Vision-based 3-D Tracking of Humans in Action", chapter 3.

- Initialization by principal axes (section 3.4): start.py.
- Labelling edges by body unit (3.5), and the robust chamfer distance (3.4): distance.py.
- Best-first search (3.4): best_first.py.
- Its decomposition into trunk, arms and legs (3.4): unit_search.py.
"""
