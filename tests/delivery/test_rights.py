"""On a broker with an authorizer, as a user who has only the rights that docs/operations.md lists."""

import re

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.services.deployment import ROOT
from tests.services.requests import Requests
from tests.services.workload import MONITOR, Workload
from vetowatch_cli.checks.kafka import check_kafka

KINDS = {"topic": ResourceType.TOPIC, "group": ResourceType.GROUP, "transactional id": ResourceType.TRANSACTIONAL_ID}


def documented(kafka):
    table = (ROOT / "docs/operations.md").read_text().split("## Rights")[1].split("\n## ")[0]
    rows = re.findall(r"(?m)^\|.*?(topic|group|transactional id).* `kafka\.(\w+)` \| (.*) \|$", table)
    return {
        (right, kind, name)
        for kind, setting, rights in rows
        for name in (kafka.topics if setting == "topics" else [getattr(kafka, setting)])
        for right in rights.split(", ")
        if name
    }


def grant(deployment, rights):
    bindings = [
        AclBinding(
            KINDS[kind],
            name,
            ResourcePatternType.LITERAL if kind == "topic" else ResourcePatternType.PREFIXED,
            f"User:{deployment.name}",
            "*",
            AclOperation[right],
            AclPermissionType.ALLOW,
        )
        for right, kind, name in rights
    ]
    for answer in deployment.admin.create_acls(bindings).values():
        answer.result()


@pytest.fixture
def restricted(deploy, local_broker):
    """Makes a deployment whose processes log in as a user with no rights yet."""

    def make(more_inputs=(), **client):
        deployment = deploy(broker=local_broker, monitor=MONITOR)
        user = UserScramCredentialUpsertion(
            deployment.name, ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096), b"secret"
        )
        deployment.admin.alter_user_scram_credentials([user])[deployment.name].result()
        topics = [deployment.topic, *(f"{deployment.name}.{name}" for name in more_inputs)]
        deployment.cluster.ensure(topics)
        client |= local_broker.login(deployment.name, "secret")
        deployment.configure(kafka={"bootstrap": local_broker.secure_bootstrap, "topics": topics, "client": client})
        return deployment

    return make


def denial(right, kind, name):
    return f"denies this client {right} on the {kind} {name}"


def test_each_documented_right_is_asked_for_by_name_and_together_they_are_enough(restricted):
    deployment = restricted()
    kafka, workload = deployment.settings.kafka, Workload(deployment)
    workload.send(150)
    wanted = [
        ("WRITE", "topic", kafka.alarm_topic),
        ("CREATE", "topic", kafka.alarm_topic),
        ("WRITE", "transactional id", kafka.group),
        ("READ", "group", kafka.group),
        ("READ", "topic", kafka.alarm_topic),
        ("WRITE", "topic", kafka.reject_topic),
    ]
    given = [("READ", "topic", deployment.topic)]
    assert {*given, *wanted} - documented(kafka) == {wanted[1]}
    grant(deployment, given)
    deployment.cluster.ensure([kafka.reject_topic])
    grant(deployment, [("DESCRIBE", "topic", kafka.reject_topic)])
    worker = deployment.start_worker()
    for right in wanted:
        deployment.wait(lambda right=right: denial(*right) in worker.readiness(), 60)
        failures = " ".join(result.text for result in check_kafka(deployment.settings) if result.verdict == "FAIL")
        assert re.search(rf"{right[0]}( and READ)? on the {right[1]} {right[2]}", failures), failures
        if right == wanted[-1]:
            deployment.wait(lambda: deployment.alarms() and "alarm" not in deployment.waiting())
        grant(deployment, [right])
    workload.verify()


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_forbidden_inputs_stop_no_other_and_are_read_once_they_are_allowed(restricted, protocol):
    deployment = restricted(["hidden", "unreadable"], **{"group.protocol": protocol})
    deployment.configure(kafka={"update_topic": f"{deployment.name}.updates"})
    kafka, workload = deployment.settings.kafka, Workload(deployment)
    _, hidden, unreadable = kafka.topics
    withheld = {("READ", "topic", hidden), ("READ", "topic", unreadable)}
    deployment.cluster.ensure(kafka.outputs)
    grant(deployment, documented(kafka) - withheld | {("DESCRIBE", "topic", unreadable)})
    worker = deployment.start_worker()
    workload.send(150)
    workload.verify()
    deployment.wait(lambda: all(denial(*right) in deployment.problems() for right in withheld))

    for topic in (hidden, unreadable):
        deployment.send([(topic, {"y": 1})], topic)
    grant(deployment, withheld)
    deployment.drain()
    deployment.wait(lambda: worker.is_ready() and not deployment.problems())
    check = deployment.run("check")
    assert check.returncode == 0, check.stdout


def test_check_tries_a_rollups_topics_and_the_documented_rights_are_enough(restricted, local_broker):
    deployment = restricted()
    requests, kafka = Requests(deployment), deployment.settings.kafka
    deployment.cluster.ensure([*kafka.outputs, requests.output])
    grant(deployment, [*documented(kafka), ("DESCRIBE", "topic", requests.output)])
    for right, topic in (("READ", requests.topic), ("WRITE", requests.output), ("READ", requests.output)):
        wanted = rf"{right}( and READ)? on the topic {topic}"
        deployment.wait(
            lambda wanted=wanted: any(re.search(wanted, own.text) for own in check_kafka(deployment.settings))
        )
        grant(deployment, [(right, "topic", topic)])
    deployment.wait(lambda: all(result.verdict == "ok" for result in check_kafka(deployment.settings)))
    requests.send(12)
    deployment.start_worker()
    requests.verify()
    deployment.wait(lambda: "rolled/cart/p95" in deployment.series())
