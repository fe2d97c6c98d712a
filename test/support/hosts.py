"""Hosts in network namespaces, on one switch, with a link that can be slow, lossy or cut."""

import os
import subprocess
from contextlib import suppress

from graphs import wait_until


class Network:
    """Everything is inside namespaces that this object made, and goes with them."""

    def __init__(self, folder):
        self._folder, self._made, self._helpers = folder, [], []
        self._add("switch")
        self._ip("switch", "link add lan up type bridge mcast_snooping 0")

    def prefix(self, host):
        """Runs a command on a host. Without this setting, hosts would share memory."""
        return ("ip", "netns", "exec", self._name(host), "env", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4")

    def add_host(self, host, delay_ms=0):
        """Plug a host in. Its link delays each direction by `delay_ms`."""
        self._add(host)
        self._ip("switch", f"link add {host} up type veth peer name eth0 netns {self._name(host)}")
        self._ip(host, f"address add 10.77.0.{len(self._made)}/24 dev eth0")
        self._ip(host, "link set eth0 up")
        if not delay_ms:
            self._ip("switch", f"link set {host} master lan")
            return
        near, far, hub = f"{host}_a", f"{host}_b", self._folder / f"hub_{host}"
        self._ip("switch", f"link add {host}_br up type bridge mcast_snooping 0")
        for tap, bridge in ((near, f"{host}_br"), (far, "lan")):
            self._ip("switch", f"tuntap add {tap} mode tap")
            self._ip("switch", f"link set {tap} up master {bridge}")
        self._ip("switch", f"link set {host} master {host}_br")
        self._spawn("vde_switch", "--hub", "--tap", near, "--sock", hub)
        wait_until((hub / "ctl").exists, "the hub")
        self._spawn("wirefilter", "-v", f"{hub}:tap://{far}", "-d", delay_ms)

    def lose(self, host, percent):
        """Drop this share of the packets into and out of a host. 100 cuts its link."""
        chance = f"numgen random mod 100 < {percent}" * (percent < 100)
        rules = f"""
            flush ruleset
            table inet faults {{
              chain in {{ type filter hook input priority 0; iifname eth0 {chance} drop; }}
            }}
        """
        self._nft(host, rules)
        self._nft(
            "switch",
            f"""
            table netdev {host}
            delete table netdev {host}
            table netdev {host} {{
              chain out {{ type filter hook ingress device {host} priority 0; {chance} drop; }}
            }}
            """,
        )

    def count_datagrams(self, host):
        """Start counting the UDP packets that leave a host. Returns a way to read the count."""
        chain = "type filter hook output priority 0; oifname eth0 meta l4proto udp counter;"
        self._nft(host, f"table inet tally {{\nchain out {{ {chain} }}\n}}")

        def count():
            command = [*self.prefix(host), "nft", "list", "table", "inet", "tally"]
            return int(subprocess.check_output(command, text=True).split("packets")[1].split()[0])

        return count

    def _nft(self, host, rules):
        subprocess.run([*self.prefix(host), "nft", "-f", "-"], input=rules, text=True, check=True)

    def _spawn(self, *command):
        # Both helpers end when their standard input does.
        self._helpers.append(
            subprocess.Popen(
                [*self.prefix("switch"), *map(str, command)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
            )
        )

    def _add(self, host):
        subprocess.run(["ip", "netns", "add", self._name(host)], check=True)
        self._made.append(host)
        self._ip(host, "link set lo up")

    def _ip(self, host, command):
        subprocess.run(["ip", "-n", self._name(host), *command.split()], check=True)

    def _name(self, host):
        return f"carts{os.getpid()}_{host}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for helper in self._helpers:
            with suppress(ProcessLookupError):
                helper.kill()
            helper.wait()
            helper.stdin.close()
        for host in self._made:
            subprocess.run(["ip", "netns", "delete", self._name(host)], check=False)
