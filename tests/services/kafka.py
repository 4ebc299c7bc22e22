"""Apache Kafka: from VETOWATCH_TEST_KAFKA, else a container, else its jars run in KRaft mode."""

import base64
import os
import shlex
import shutil
import subprocess
import tempfile
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.services import NotAvailableError, docker_runs
from tests.services.maven import jars
from tests.services.proxy import Proxy
from vetowatch_cli.demo.processes import Child, free_port, is_listening
from vetowatch_store.errors import UnavailableError
from vetowatch_store.settings import KafkaSettings
from vetowatch_worker.kafka import Cluster

VERSION = "4.1.2"
SCRAM_USER, SCRAM_PASSWORD = "operator", "scram-secret-4711"
_SESSION_SECONDS = 3  # after which the controller fences a silent broker

# For tests, in which Java's optimising compiler would use more processor time than the broker itself.
BRIEF_JVM = ("-XX:TieredStopAtLevel=1",)

_PROPERTIES = """
process.roles={roles}
node.id={node}
controller.quorum.voters={voters}
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
listeners={listeners}
advertised.listeners={advertised}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,PROXIED:PLAINTEXT,CONTROLLER:PLAINTEXT
sasl.enabled.mechanisms=SCRAM-SHA-512,OAUTHBEARER
listener.name.sasl_ssl.oauthbearer.sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.\
OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";
listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms=3600000
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
ssl.keystore.type=PEM
ssl.keystore.location=broker.pem
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:{operator}
log.dirs=data
auto.create.topics.enable=false
default.replication.factor={copies}
min.insync.replicas={majority}
offsets.topic.replication.factor={copies}
transaction.state.log.replication.factor={copies}
transaction.state.log.min.isr={majority}
group.initial.rebalance.delay.ms=0
"""

# In place of Kafka's defaults, so that tests need not wait.
_HASTE = f"""
offsets.topic.num.partitions=1
transaction.state.log.num.partitions=1
group.min.session.timeout.ms=2000
group.consumer.min.session.timeout.ms=2000
group.consumer.session.timeout.ms=6000
group.consumer.min.heartbeat.interval.ms=300
group.consumer.heartbeat.interval.ms=300
broker.session.timeout.ms={1000 * _SESSION_SECONDS}
broker.heartbeat.interval.ms=500
log.cleaner.enable=false
"""

_CERTIFY = """openssl req -x509 -newkey rsa:2048 -nodes -days 2 -keyout key.pem -out ca.pem
    -subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1"""


class Quorum(NamedTuple):
    """What the nodes of one cluster share. The first ones are its controllers."""

    id: str
    ports: list[int]  # of the controllers
    hasty: bool = True

    @classmethod
    def of(cls, nodes, hasty=True):
        identity = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        return cls(identity, [free_port() for _ in range(nodes)], hasty)

    def properties(self, node, roles, port, secure, proxied=(0, 0)):
        """`proxied` has a port to listen on, and that of the proxy through which its clients are told to come."""
        ports = {"PLAINTEXT": port, "SASL_SSL": secure, "PROXIED": proxied[0]} if "broker" in roles else {}
        listeners = [f"{name}://127.0.0.1:{at}" for name, at in ports.items()]
        listeners += [f"CONTROLLER://127.0.0.1:{self.ports[node - 1]}"] if "controller" in roles else []
        return (_PROPERTIES + _HASTE * self.hasty).format(
            node=node,
            roles=roles,
            listeners=",".join(listeners),
            advertised=",".join(listeners).replace(f":{proxied[0]}", f":{proxied[1]}"),
            voters=",".join(f"{number}@127.0.0.1:{at}" for number, at in enumerate(self.ports, 1)),
            operator=SCRAM_USER,
            copies=len(self.ports),
            majority=len(self.ports) // 2 + 1,
        )


class Listeners:
    """How to reach a local broker. Besides the plain listener it has one over TLS, with SASL/SCRAM or unsigned tokens.

    Clients of the plain listener and SCRAM_USER may do anything. Other users have only the rights that they are given.
    """

    def __init__(self, folder, ports):
        self._folder, self.ports = Path(folder), ports
        self._port, self._secure, *self._proxied = ports
        self.bootstrap, self.secure_bootstrap = f"127.0.0.1:{self._port}", f"127.0.0.1:{self._secure}"
        self.certificate = self._folder / "ca.pem"

    def description(self):
        """From which another process can make the same Listeners."""
        return [str(self._folder), self.ports]

    def login(self, user=SCRAM_USER, password=SCRAM_PASSWORD):
        """Client options for `secure_bootstrap`."""
        return {
            "security.protocol": "SASL_SSL",
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": user,
            "sasl.password": password,
            "ssl.ca.location": str(self.certificate),
        }

    def proxy(self):
        """Clients that start from its `address` never reach the broker in any other way."""
        return Proxy(self._proxied[1], ("127.0.0.1", self._proxied[0]))

    def wait(self, seconds=120):
        deadline = time.monotonic() + seconds
        while not self._answers():
            assert time.monotonic() < deadline, (self._folder / "log").read_text()
            time.sleep(0.1)
        return self

    def _answers(self):
        try:
            if is_listening(self._port):
                Cluster(KafkaSettings(bootstrap=self.bootstrap)).ensure(["ready"])
                return True
        except UnavailableError:
            pass
        return False


class LocalKafka(Listeners):
    """One node that a test may stop and start."""

    def __init__(self, folder, quorum, node, roles="broker,controller", java=()):
        super().__init__(tempfile.mkdtemp(dir=folder), [free_port() for _ in range(4)])
        folder, self._fenced_at, self._rest = self._folder, 0, _SESSION_SECONDS * quorum.hasty
        self._java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"]
        self._java += [*java, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{_jars()}/*"]
        self._java += ["-Dorg.slf4j.simpleLogger.log.org.apache.kafka.coordinator.common.runtime=info"]  # loads
        properties = quorum.properties(node, roles, self._port, self._secure, self._proxied)
        (folder / "server.properties").write_text(properties)
        self._run(*shlex.split(_CERTIFY))
        (folder / "broker.pem").write_text((folder / "key.pem").read_text() + self.certificate.read_text())
        self._run(
            *self._java,
            *("kafka.tools.StorageTool", "format", f"--cluster-id={quorum.id}", "--config=server.properties"),
            f"--add-scram=SCRAM-SHA-512=[name={SCRAM_USER},password={SCRAM_PASSWORD}]",
        )

    def start(self):
        self.launch()
        self.child.wait_until(self._answers)

    def launch(self):
        """If hasty, not before its session has timed out, or Kafka may corrupt its groups (see docs/operations.md)."""
        time.sleep(max(self._fenced_at - time.monotonic(), 0))
        command = [*self._java, "kafka.Kafka", "server.properties"]
        self.child = Child("Kafka", command, self._folder / "log", cwd=self._folder)
        return self

    def close(self):
        self.child.process.kill()
        self.child.process.wait()
        self._fenced_at = time.monotonic() + self._rest

    def _run(self, *command):
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def local_kafka(java=()):
    """A broker, with a controller that outlives it."""
    with tempfile.TemporaryDirectory(prefix="vetowatch-kafka-") as folder:
        quorum = Quorum.of(1)
        with (
            closing(LocalKafka(folder, quorum, 1, "controller", java).launch()),
            closing(broker := LocalKafka(folder, quorum, 2, "broker", java)),
        ):
            broker.start()
            yield broker


@contextmanager
def lone_node():
    """A broker that is its own controller, and so must never be restarted. It may not answer yet."""
    with (
        tempfile.TemporaryDirectory(prefix="vetowatch-kafka-") as folder,
        closing(LocalKafka(folder, Quorum.of(1), 1, java=BRIEF_JVM).launch()) as node,
    ):
        yield node


class Brokers:
    """A cluster that outlives the loss of any one node."""

    def __init__(self, folder, nodes=3, java=()):
        quorum = Quorum.of(nodes)
        self.nodes = {n: LocalKafka(folder, quorum, n, java=java) for n in range(1, nodes + 1)}
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes.values())

    def __enter__(self):
        with ExitStack() as stack:
            for node in self.nodes.values():
                stack.enter_context(closing(node.launch()))
            node.child.wait_until(self._has_started)
            self._running = stack.pop_all()
        return self

    def __exit__(self, *error):
        self._running.close()

    def _has_started(self):
        for node in self.nodes.values():
            node.child.check()
        return self.is_whole()

    def is_whole(self):
        try:
            found = AdminClient({"bootstrap.servers": self.bootstrap, "log_level": 0}).list_topics(timeout=2)
        except KafkaException:
            return False
        in_sync = [len(part.isrs) for topic in found.topics.values() for part in topic.partitions.values()]
        return {len(found.brokers), *in_sync} == {len(self.nodes)}


@contextmanager
def foreign_kafka():
    """The broker in VETOWATCH_TEST_KAFKA, else a container, else None."""
    if address := os.environ.get("VETOWATCH_TEST_KAFKA"):
        yield SimpleNamespace(bootstrap=address)
    elif docker_runs():
        with _container() as broker:
            yield broker
    else:
        yield None


@contextmanager
def _container():
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    port = free_port()
    ignored = ("ssl.", "sasl.", "listener.name.", "log.dirs")
    lines = Quorum("", [9093]).properties(1, "broker,controller", port, secure=0).split("\n")
    properties = dict(line.split("=", 1) for line in lines if line and not line.startswith(ignored))
    properties["listeners"] = f"PLAINTEXT://:{port},CONTROLLER://:9093"
    properties["advertised.listeners"] = f"PLAINTEXT://127.0.0.1:{port}"
    container = DockerContainer(f"apache/kafka:{VERSION}").with_bind_ports(port, ("127.0.0.1", port))
    for name, value in properties.items():
        container.with_env("KAFKA_" + name.upper().replace(".", "_"), value)
    with container.waiting_for(LogMessageWaitStrategy("Kafka Server started")):
        yield SimpleNamespace(bootstrap=f"127.0.0.1:{port}")


def _jars():
    if not shutil.which("openssl"):
        raise NotAvailableError("Apache Kafka cannot be started here without openssl.")
    return jars(f"kafka-{VERSION}", f"org.apache.kafka:kafka_2.13:{VERSION}")
