# Cheng and Moura: one camera, still or turning, and no network. It follows somebody who walks across the view.
format_version: 1
start: walk
cues: [contours, flow, templates]
search: phase
