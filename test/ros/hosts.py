"""Machines on one switch, as network namespaces joined to a bridge by veth pairs."""

import os
import subprocess
import sys
from pathlib import Path

_INSIDE = "MARKERLESS_OWN_NETWORK"
_LIFE_S = 3600


def _run(*words, text=None):
    subprocess.run([str(word) for word in words], input=text, text=True, check=True)


def leave_the_network():
    """Start this program again in a network namespace of its own, which has a bridge and no way out."""
    if os.environ.get(_INSIDE) != str(os.getpid()):
        environment = os.environ | {_INSIDE: str(os.getpid()), "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
        environment["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(Path(__file__).parents[2] / "config" / "fastdds.xml")
        os.execvpe("unshare", ["unshare", "--net", sys.executable, *sys.argv], environment)
    _run("ip", "link", "set", "lo", "up")
    _run("ip", "link", "add", "switch", "up", "type", "bridge", "mcast_snooping", 0)
    _run("ip", "address", "add", "10.77.0.254/24", "dev", "switch")


class Host:
    """A machine with its own shared memory, so that DDS has no way but the wire. Commands after `prefix` run on it."""

    def __init__(self, number):
        assert os.environ.get(_INSIDE) == str(os.getpid()), "call leave_the_network first"
        script = f"mount -t tmpfs tmpfs /dev/shm && echo && exec sleep {_LIFE_S}"
        self._holder = subprocess.Popen(["unshare", "--net", "--mount", "sh", "-c", script], stdout=subprocess.PIPE)
        assert self._holder.stdout.readline(), "no namespace could be made"
        self.prefix = ["nsenter", f"--target={self._holder.pid}", "--net", "--mount"]
        _run("ip", "link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", self._holder.pid)
        _run("ip", "link", "set", f"port{number}", "master", "switch", "up")
        commands = f"address add 10.77.0.{number}/24 dev eth0\nlink set lo up\nlink set eth0 up\n"
        _run(*self.prefix, "ip", "-batch", "-", text=commands)

    def lose(self, percent):
        """Drop a share of the IP packets that come in, each fragment by itself."""
        rule = f'iifname "eth0" numgen random mod 100 < {percent} counter drop'
        chain = f"chain wire {{ type filter hook prerouting priority -450; {rule}; }}"
        _run(*self.prefix, "nft", "-f", "-", text=f"flush ruleset\ntable ip faults {{ {chain}; }}\n")

    @property
    def traffic(self):
        """The bytes that have come and gone on its wire."""
        lines = Path(f"/proc/{self._holder.pid}/net/dev").read_text().splitlines()
        (counts,) = (line.split(":")[1].split() for line in lines if line.strip().startswith("eth0:"))
        return int(counts[0]) + int(counts[8])

    def close(self):
        self._holder.kill()
        self._holder.communicate()
