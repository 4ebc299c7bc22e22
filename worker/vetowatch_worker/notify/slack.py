"""Slack's incoming webhooks get a message when an episode starts to fire, stops, or recovers after that."""

from typing import Any

from vetowatch_store.sql.attention import JudgedMember
from vetowatch_store.sql.notices import Case, Draft, Told
from vetowatch_worker.notify import wording
from vetowatch_worker.notify.receiver import Receiver

AT_ONCE = 1
_LONGEST_TEXT = 3_000  # that Slack takes in a section
_GROWTH = 2  # by which factor an episode must have grown to be worth another message


def draft(receiver: Receiver, case: Case, news: list[JudgedMember], now: float) -> Draft:
    episode = case.episode
    if not (news or case.told):
        return Draft([], [])
    is_firing = any(map(receiver.fires, case.members))
    state = "firing" if is_firing else "recovered" if episode.state == "recovered" else "quiet"
    if said := [told for told in case.told if told.state == state and episode.series < _GROWTH * told.of]:
        return Draft([], said[:1])  # perhaps of an episode that has merged into this one
    label = "FIRING" if is_firing else "RECOVERED" if state == "recovered" else "ENDED"
    details = [f"{wording.since(episode)} {episode.progress}.{wording.totals(case.members)}", wording.largest(episode)]
    details = [f"Outcome: {wording.outcome(case.members)}.", *details] if state == "quiet" else details
    message = _message(f"[{label}] {wording.headline(episode)}", "\n".join(filter(None, details)), episode.url)
    return Draft([message], [Told(episode.id, state, of=episode.series)])


def send(receiver: Receiver, items: list[object]) -> None:
    for item in items:
        receiver.post(item)


def send_test(receiver: Receiver, sentence: str, url: str, now: float) -> None:
    receiver.post(_message(sentence, f"From the deployment {receiver.group}.", url))


def _message(title: str, details: str, url: str) -> dict[str, Any]:
    """Names and notes go as plain text, in which * is not bold and <!channel> calls nobody."""
    texts = [{"type": "plain_text", "text": text[:_LONGEST_TEXT], "emoji": False} for text in (title, details)]
    texts.append({"type": "mrkdwn", "text": f"<{_escaped(url)}|Open in vetowatch>"})
    blocks = [{"type": "section", "text": text} for text in texts]
    return {"text": _escaped(title[:_LONGEST_TEXT]), "mrkdwn": False, "blocks": blocks}


def _escaped(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
