"""Chooses between prompts inside an async app. `grade` stands in for a model and its judge."""

import asyncio
import random

import detc_async
from detc_async import events, policies
from detc_async.backends import FunctionBackend

PROMPTS = {
    "terse": {"template": "Answer in one line: {question}"},
    "steps": {"template": "Work it out step by step, then answer: {question}"},
    "expert": {"template": "You are a mathematician. {question}"},
}


async def grade(pull: detc_async.Pull) -> bool:
    """Whether the model got a fresh question right with this pull's prompt."""
    prompt = pull.fields["template"].format(question="What is 17 × 23?")
    await asyncio.sleep(random.uniform(0.01, 0.05))
    return random.random() < (0.8 if "step" in prompt else 0.6)


def show(event: events.Event) -> None:
    if isinstance(event, events.RoundOpened):
        print(f"Round {event.round}: {event.why}")


async def main() -> None:
    result = await detc_async.run(
        policies.detc_auto(rounds=6),
        FunctionBackend(grade, concurrency=200, timeout="30s"),
        arms=PROMPTS,
        horizon=5000,
        rewards="binary",
        on_event=show,
    )
    print(f"The winner is {result.winner}, after {result.rounds} rounds: {result.pulls}")


if __name__ == "__main__":
    asyncio.run(main())
