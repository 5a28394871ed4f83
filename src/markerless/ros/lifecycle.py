"""A managed node whose states are three pairs of plain methods."""

import gc
from typing import Any

from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn

from markerless.errors import MarkerlessError
from markerless.ros.nodes import BaseNode


class ManagedNode(LifecycleNodeMixin, BaseNode):
    """unconfigured -- `load`, `unload` -- inactive -- `start`, `stop` -- active

    Every subscription, timer and publisher that is made while it is active is destroyed when that ends, so an inactive
    node receives nothing and does no work.
    """

    def __init__(self, name: str) -> None:
        BaseNode.__init__(self, name)
        LifecycleNodeMixin.__init__(self)
        self._loaded = False
        self._permanent: set[Any] | None = None  # the entities from before `start`, while it is active
        self._guard_change_state()

    def _guard_change_state(self) -> None:
        """rclpy raises out of the executor if a transition is asked for by an id that the state does not have."""
        (service,) = (one for one in self.services if one.srv_name.endswith("change_state"))
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            available = [transition[0] for transition in self._state_machine.available_transitions]
            if request.transition.label or request.transition.id in available:
                return change_state(request, response)
            self.get_logger().warning(f"the present state has no transition {request.transition.id}")
            return response

        service.callback = guarded

    def load(self) -> None:
        """Get ready to work. It may raise a MarkerlessError."""
        raise NotImplementedError

    def unload(self) -> None:
        """Undo `load`."""
        raise NotImplementedError

    def start(self) -> None:
        """Begin to work."""
        raise NotImplementedError

    def stop(self) -> None:
        """End what `start` began, but for its subscriptions, timers and publishers."""
        raise NotImplementedError

    def load_once(self) -> None:
        """`load`, unless that is done."""
        if not self._loaded:
            self.load()
            self._loaded = True
            gc.freeze()  # as in `run`

    def bring_up(self) -> None:
        """Configure and activate. With no manager to see a failure, that is an error."""
        for trigger in (self.trigger_configure, self.trigger_activate):
            if trigger() != TransitionCallbackReturn.SUCCESS:
                raise MarkerlessError(f"the {self.get_name()} could not start, for the reason above")

    def on_configure(self, _: Any) -> Any:
        """Load. If that is refused, the node says why and stays unconfigured."""
        try:
            self.load_once()
        except MarkerlessError as fault:
            self.get_logger().error(str(fault))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: Any) -> Any:
        """Start."""
        self._permanent = {*self.subscriptions, *self.timers, *self.publishers}
        try:
            self.start()
        except Exception as fault:  # rclpy would swallow it
            self.get_logger().error(f"cannot activate: {fault!r}")
            raise
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: Any) -> Any:
        """Stop, and destroy what was made since the start."""
        if self._permanent is not None:
            permanent = self._permanent
            self._permanent = None
            self.stop()
            for entities, destroy in (
                (self.subscriptions, self.destroy_subscription),
                (self.timers, self.destroy_timer),
                (self.publishers, self.destroy_publisher),
            ):
                for entity in {*entities} - permanent:
                    destroy(entity)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        """Stop and unload, from whichever state."""
        try:
            self.on_deactivate(state)
        finally:
            if self._loaded:
                self._loaded = False
                self.unload()
                gc.unfreeze()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def finish(self) -> None:
        """Stop and unload."""
        self.done = True
        self.on_cleanup(None)
        super().finish()
