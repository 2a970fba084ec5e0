"""The headings under which a long command's help lists its options, the common ones first."""

OPTION_GROUPS: dict[str, dict[str, str]] = {
    "new": {
        "What every study needs": "--arms --arms-file --horizon --rewards --policy",
        "What is compared, and against what": "--items --pairs --control --margin --minimize",
        "A rating page": (
            "--samples --question --label --instructions --checks --reference --consent --markdown"
        ),
        "A list of recipients": "--recipients --key --guard --holdout",
        "Waiting for answers": "--within --deadline --quorum --on-timeout --combine",
        "Reading files": "--encoding --sheet",
    },
    "record": {
        "Finding the rewards": "--id-column --reward-column --map --pattern --dry-run",
        "Choosing rows": "--where --status-column --skip-bad",
        "Several answers to a pull": "--source-column --rater-column --revise",
        "Files that hold no rewards": "--guard --withdraw",
        "Reading the file": "--encoding --sheet --decimal --rows",
    },
    "serve": {
        "Where to listen": "--port --host",
        "A rating page": "--per-rater --completion-code --screened-code --samples",
        "Prolific": "--prolific-study --poll --dry-run",
        "Visitors": "--when-full --lease --fallback --repeat --leases-per-minute",
        "Waiting for answers": "--deadline --quorum --on-timeout",
    },
}
"""By command. An option that is in no group is listed last."""
