"""`make demo-ros`: the nodes of demo.launch.py on the demo's footage, and what they publish."""

from diagnostic_msgs.msg import DiagnosticArray
from graph import Graph
from markerless_mocap.msg import BodyArray

from markerless.io import demo_footage
from markerless.ros import graphs

with Graph() as graph:
    print("Starting the player, the tracker and the animator. The first time, compiling takes a minute.")
    graph.launch(graphs.processes("demo", {"rate": "0.25"}))
    messages, reports = graph.listen(BodyArray, "bodies"), graph.listen(DiagnosticArray, "/diagnostics")
    graph.until(lambda: reports and messages and messages[-1].bodies, timeout=600)
    graph.spin(1.0)
    print("\n".join(f"  {name:48} {kinds[0]}" for name, kinds in graph.node.get_topic_names_and_types()))
    for _ in range(10):
        graph.spin(1.0)
        wrists = [
            (body.id, joint.position)
            for body in messages[-1].bodies
            for joint in body.joints
            if joint.name == "right_wrist"
        ]
        rate = next(value.value for value in reports[-1].status[0].values if value.key == "rate_hz")
        print(
            f"{rate} Hz at a quarter of real time;",
            *(f"r_wrist_b{i} at {p.x:.2f} {p.y:.2f} {p.z:.2f}" for i, p in wrists),
        )
    print(demo_footage.CREDIT)
