"""Zou et al., "Automatic reconstruction of 3D human motion pose from uncalibrated monocular video sequences".

- The focal length from three linked bones (section 3.3.2): linked_bones.py.
- A joint's depth from its bone's length (3.3.3): lifting.py.
- Initialization from marked joints (4): marks.py.
- The appearance model, and template matching (3.2, 5.2 and 5.3): limb_patch.py.
- Tracking from the root to the leaves (5): search.py.
"""
