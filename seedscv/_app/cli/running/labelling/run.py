"""Run ``seedscv label``: plan the files, learn the classes, and classify every input.

The classes are learnt from *strokes*, which are scribbles that the user painted as examples. A
single image is labelled by a `seedscv.Labeller`, which spreads them over a graph of superpixels by
position and appearance. In all other cases a `seedscv.Classifier`, which is a perceptron on the
local features of each pixel, is fitted or loaded, and is applied to each input.

The *legend* lists each class's number, name and colour.
"""

import argparse
from dataclasses import replace
from functools import partial

from seedscv._app.cli.planning.outputs import (
    LABELS,
    OBJECTS,
    OVERLAY,
    POLYGONS,
    PROBABILITIES,
    TILED_LABELS,
)
from seedscv._app.cli.planning.plan import FilePlan, PlanRules, make_plan
from seedscv._app.cli.running import batch, volumes
from seedscv._app.cli.running.labelling import classifying
from seedscv._app.cli.running.labelling.painted import PaintedInputs, read_painted_inputs
from seedscv._app.cli.running.labelling.results import check_classes_fit, describe_classes
from seedscv._app.cli.running.labelling.training import train_classifier
from seedscv._app.cli.segmentation_flags import (
    SEGMENTATION_FLAGS,
    warn_of_unused_flags,
)
from seedscv._app.files.classifier_file import load_classifier, save_classifier

_RULES = PlanRules(
    outputs=(LABELS, OVERLAY, PROBABILITIES, OBJECTS, POLYGONS),
    companions=("strokes", "mask", "edges"),
    example_outputs="-o classes.png, --overlay overlay.png, -o FOLDER or --save-model model.json",
    is_batch=True,
    model_output="save_model",
    model_inputs=("score", "model"),
)
_TILED_RULES = replace(_RULES, outputs=(TILED_LABELS, *_RULES.outputs[1:]))
_TRAINING_OPTIONS = (
    *("unmarked", "class_field", "layer", "n_segments"),
    *(name for name in SEGMENTATION_FLAGS if name not in ("gaps", "color")),
)
"""The options that only affect how strokes are learnt."""


def label_inputs(args: argparse.Namespace) -> int:
    """Classify every input and write its outputs. Return the exit status."""
    plan = make_plan(args.inputs, args, _TILED_RULES if args.tile else _RULES)
    batch.report_search_problems(plan)
    if not plan.items:
        return 1
    _check_flags(plan, args)

    if args.model:
        _refuse_edges(args)
        classifier, legend = load_classifier(args.model)
    else:
        painted = read_painted_inputs(plan, args)
        _check_outputs_hold_classes(plan, painted)
        if _suits_labeller(plan, painted, args):
            label = partial(classifying.label_painted_image, painted=painted, args=args)
            return batch.run_batch(plan, args, label)
        _refuse_edges(args)
        if not args.quiet and len(plan.items) > 1:
            print(f"learning from {len(painted.images)} of {len(plan.items)} inputs", flush=True)
        classifier, legend = train_classifier(painted, args)

    if not args.quiet and (len(plan.items) > 1 or not _has_outputs(plan)):
        print(describe_classes(legend), flush=True)
    if args.save_model:
        save_classifier(args.save_model, classifier, legend)
        if not args.quiet:
            print(f"wrote {args.save_model}", flush=True)
    if not _has_outputs(plan):
        return 1 if plan.problems else 0
    classify = partial(
        classifying.apply_classifier,
        classifier=classifier,
        legend=legend,
        args=args,
        return_table=bool(plan.batch_tables),
    )
    return batch.run_batch(plan, args, classify)


def _has_outputs(plan: FilePlan) -> bool:
    return bool(plan.batch_tables or plan.items[0].outputs[0])


def _check_flags(plan: FilePlan, args: argparse.Namespace) -> None:
    """Report a bad flag once, before it would fail for each of the inputs."""
    if batch.has_only_volumes(plan):
        volumes.refuse_image_flags(args)
    elif not any(item.is_volume for item in plan.items):
        volumes.refuse_volume_flags(args)
    if args.tile and _has_outputs(plan):
        classifying.check_tiled_outputs(plan.items[0].outputs[0])
    if args.output is None:
        warn_of_unused_flags(args, {"format": "without -o, because it applies only to class maps"})
    if args.model:
        reason = "with --model, because it applies only to learning from strokes"
        warn_of_unused_flags(args, dict.fromkeys(_TRAINING_OPTIONS, reason))


def _check_outputs_hold_classes(plan: FilePlan, painted: PaintedInputs) -> None:
    (outputs,) = plan.items[0].outputs
    if "output" in outputs:
        check_classes_fit(outputs["output"], painted.legend)


def _suits_labeller(plan: FilePlan, painted: PaintedInputs, args: argparse.Namespace) -> bool:
    wants_classifier = not plan.is_single_input or args.save_model or args.tile
    return not wants_classifier and not painted.images[0].image.is_too_large


def _refuse_edges(args: argparse.Namespace) -> None:
    if args.edges:
        raise ValueError(
            "--edges works only on a single image with its own strokes, because a classifier goes "
            "by appearance alone; leave it out"
        )
