"""Finds the project that a URL names, or creates a simple rating project."""

import re
from collections.abc import Sequence
from typing import Any
from xml.sax.saxutils import quoteattr

import anyio

from ..._errors import InputError, listed, quoted
from .._backend import Context
from .client import Client, UncertainError

REWARD_CONTROLS = ("Rating", "Number", "Choices")
_MOST_STARS = 10
FIRST, SECOND = "A", "B"
SIDE_CHOICES = {f"{FIRST} is better": 1.0, "About the same": 0.5, f"{SECOND} is better": 0.0}
_SIDE = '<View style="flex: 1 1 16em"><Header value="{}" size="5"/>{}</View>'


def reward_control(project: dict[str, Any], wanted: str | None) -> str:
    """The name of the control in the project's labelling interface that gives the reward."""
    controls = project.get("parsed_label_config") or {}
    names = [name for name, control in controls.items() if control["type"] in REWARD_CONTROLS]
    names = names or [name for name, control in controls.items() if control["type"] == "TextArea"]
    if wanted in controls or (wanted is None and len(names) == 1):
        return wanted or str(names[0])
    if not names:
        raise InputError(
            "The project has no Rating, Number, Choices or TextArea control. Add one to it."
        )
    fault = f"has no control {quoted(wanted)}" if wanted else "has several controls"
    raise InputError(f"The project {fault}. Choose one of {listed(names)} with --control.")


async def created_project(
    client: Client, context: Context, question: str, raters: int, settle: float
) -> Any:
    """The experiment's own project. Its title holds the experiment's id, so it is made once."""
    title = f"detc {context.experiment_id}"
    while True:
        found = await client.call("GET", "api/projects/", params={"title": title}) or {}
        for project in found.get("results", ()):
            if project["title"] == title:
                return await client.call("GET", f"api/projects/{project['id']}/")
        interface = _interface(context, question)
        body = {"title": title, "label_config": interface, "maximum_annotations": raters}
        try:
            return await client.call("POST", "api/projects/", json=body, repeatable=False)
        except UncertainError:
            await anyio.sleep(settle)


def _interface(context: Context, question: str) -> str:
    first, *others = context.arms.values()
    fields = [name for name in first if all(name in other for other in others)]
    if not fields or not all(re.fullmatch(r"\w+", name, re.ASCII) for name in fields):
        raise InputError(
            "To create a project, all arms need the same fields, named with letters, digits and _ "
            f"only; they share {listed(fields) or 'none'}. Use --arms-file with a `text` column."
        )
    shown, rewards = _shown(fields), context.rewards
    if context.pairs:
        sides = {FIRST: shown, SECOND: _shown([f"rival_{name}" for name in fields])}
        shown = "".join(_SIDE.format(label, side) for label, side in sides.items())
        shown = f'<View style="display: flex; flex-wrap: wrap; gap: 2em">{shown}</View>'
    target = f'name="reward" toName="field_{fields[0]}" required="true"'
    if context.pairs and (rewards.low, rewards.high) == (0, 1):
        choices = "".join(f'<Choice value="{label}"/>' for label in SIDE_CHOICES)
        control = f'<Choices {target} showInline="true">{choices}</Choices>'
    elif rewards.binary:
        control = f'<Choices {target}><Choice value="Yes"/><Choice value="No"/></Choices>'
    elif not context.pairs and rewards.low == 1 and rewards.high in range(2, _MOST_STARS + 1):
        control = f'<Rating {target} maxRating="{rewards.high:.0f}"/>'
    else:
        # Not a Number, whose box drops the point from 12.05 as it is typed.
        hint = (
            f"A number from {rewards.low:g} to {rewards.high:g}" if rewards.bounded else "A number"
        )
        hint += f", where higher favours {FIRST}" if context.pairs else ""
        control = (
            f'<TextArea {target} placeholder="{hint}" rows="1" maxSubmissions="1" editable="true"/>'
        )
    # Label Studio would read $word as a variable, so the question gets a look-alike dollar sign.
    header = f"<Header value={quoteattr(question.replace('$', '＄'))}/>"
    return f"<View>{header}{shown}{control}</View>"


def _shown(fields: Sequence[str]) -> str:
    tags = {name: "Image" if name in ("image", "rival_image") else "Text" for name in fields}
    return "".join(f'<{tag} name="field_{name}" value="${name}"/>' for name, tag in tags.items())
