"""The same frames give the same volumes, as a folder of slices or in one multi-frame file."""

from pathlib import Path

import numpy as np
import pytest
from pydicom import uid

from scans import (
    ACROSS,
    AFFINE,
    DOWN,
    NORMAL,
    ORIGIN,
    SCAN,
    make_dicom,
    read_voxels,
    save_shuffled,
    sequence,
)
from seedscv._app.files import open_file

pytestmark = [pytest.mark.usefixtures("segment"), pytest.mark.filterwarnings("ignore:--select")]

NO_GEOMETRY = dict.fromkeys(["ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"])
# For an attribute of a classic slice: its functional group and keyword in an enhanced file.
ENHANCED_FORM = {
    "TemporalPositionIdentifier": ("FrameContentSequence", "TemporalPositionIndex"),
    "AcquisitionDateTime": ("FrameContentSequence", "FrameAcquisitionDateTime"),
    "StackID": ("FrameContentSequence", "StackID"),
    "DimensionIndexValues": ("FrameContentSequence", "DimensionIndexValues"),
    "EchoTime": ("MREchoSequence", "EffectiveEchoTime"),
    "DiffusionBValue": ("MRDiffusionSequence", "DiffusionBValue"),
    "InversionTime": ("MRModifierSequence", "InversionTimes"),
    "TriggerTime": ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime"),
    "ComplexImageComponent": ("MRImageFrameTypeSequence", "ComplexImageComponent"),
    "ImageType": ("MRImageFrameTypeSequence", "FrameType"),
    "RescaleSlope": ("PixelValueTransformationSequence", "RescaleSlope"),
    "RescaleIntercept": ("PixelValueTransformationSequence", "RescaleIntercept"),
    "ImageOrientationPatient": ("PlaneOrientationSequence", "ImageOrientationPatient"),
    "EchoNumbers": ("UnassignedPerFrameConvertedAttributesSequence", "EchoNumbers"),
}


def make_enhanced(frames, **tags):
    """Build one multi-frame data set from (pixels, slice number, classic attributes) triples."""
    pixels = np.array([plane for plane, _, _ in frames])
    dataset = make_dicom(pixels, SOPClassUID=uid.EnhancedMRImageStorage, **NO_GEOMETRY, **tags)
    dataset.SharedFunctionalGroupsSequence = sequence(
        PlaneOrientationSequence=sequence(ImageOrientationPatient=[*ACROSS, *DOWN]),
        PixelMeasuresSequence=sequence(PixelSpacing=[0.9, 0.7], SliceThickness=3),
    )
    dataset.PerFrameFunctionalGroupsSequence = []
    for _, z, attributes in frames:
        position = (ORIGIN + 2.5 * z * NORMAL).round(4).tolist()
        groups = {"PlanePositionSequence": {"ImagePositionPatient": position}}
        for keyword, value in attributes.items():
            group, enhanced_keyword = ENHANCED_FORM[keyword]
            groups.setdefault(group, {})[enhanced_keyword] = value
        items = {group: sequence(**content) for group, content in groups.items()}
        dataset.PerFrameFunctionalGroupsSequence += sequence(**items)
    return dataset


@pytest.fixture(params=["folder", "multi-frame file", "concatenation"])
def save_frames(request):
    """Save (pixels, slice number, attributes) triples in a random order, and return the path."""

    def save(frames):
        frames = [frames[n] for n in np.random.default_rng(1).permutation(len(frames))]
        if request.param == "folder":
            save_shuffled([make_dicom(pixels, z, **tags) for pixels, z, tags in frames])
        elif request.param == "concatenation":
            parts = frames[:2], frames[2:]
            save_shuffled([make_enhanced(part, ConcatenationUID="2.25.9") for part in parts])
        else:
            return save_shuffled([make_enhanced(frames)])[0]
        return "series"

    return save


def frames_of(*volumes):
    """List the frames of volumes with these attributes. Volume n has the values SCAN + 1000 n."""
    return [
        (plane + 1000 * number, z, attributes)
        for number, attributes in enumerate(volumes)
        for z, plane in enumerate(SCAN)
    ]


def test_frames_are_sorted_and_each_has_its_own_scaling(save_frames):
    slopes = 1 + np.arange(len(SCAN)) / 4
    scalings = [{"RescaleSlope": slope, "RescaleIntercept": -100} for slope in slopes]
    path = save_frames([(plane, z, scalings[z]) for z, plane in enumerate(SCAN)])
    np.testing.assert_allclose(read_voxels(path), SCAN * slopes[:, None, None] - 100)
    np.testing.assert_allclose(open_file(path).grid.affine, AFFINE, atol=1e-3)


@pytest.mark.parametrize(
    ("keyword", "values"),
    [
        ("TemporalPositionIdentifier", [1, 2, 10]),
        ("AcquisitionDateTime", ["20200101235959", "20200102000001"]),
        ("EchoTime", [4.9, 12.0]),
        ("EchoNumbers", [1, 2]),
        ("DiffusionBValue", [0.0, 500.0, 1000.0]),
        ("InversionTime", [700.0, 2500.0]),
        ("TriggerTime", [0.0, 40.0, 120.0]),
        ("ComplexImageComponent", ["MAGNITUDE", "PHASE"]),
        ("ImageType", [["ORIGINAL", "PRIMARY", "M"], ["ORIGINAL", "PRIMARY", "P"]]),
        ("DimensionIndexValues", [[1, 1], [1, 2]]),
    ],
)
def test_volumes_are_told_apart(save_frames, keyword, values):
    path = save_frames(frames_of(*({keyword: value} for value in values)))
    expected = [SCAN + 1000 * number for number in range(len(values))]
    np.testing.assert_array_equal(open_file(path).read().pixels, expected)


def test_echoes_within_time_points_are_listed_and_selected(save_frames, segment):
    volumes = [{"TemporalPositionIdentifier": t, "EchoTime": e} for t in (1, 2) for e in (5.0, 9.0)]
    path = save_frames(frames_of(*volumes))
    with pytest.warns(UserWarning, match="2: time point 2, echo time 5;"):
        np.testing.assert_array_equal(read_voxels(path, time=2), SCAN + 2000)
    assert "--select time=0" in segment(f"{path} -o l.nii", status=1)


def test_contrast_overrules_instance_numbers():
    frames = frames_of({"ImageType": ["ORIGINAL", "M"]}, {"ImageType": ["ORIGINAL", "P"]})
    numbers = np.random.default_rng(0).permutation(len(frames)).tolist()
    save_shuffled([make_dicom(p, z, InstanceNumber=numbers.pop(), **tags) for p, z, tags in frames])
    differences = open_file("series").read().pixels - SCAN
    assert sorted(np.unique(volume).tolist() for volume in differences) == [[0], [1000]]


def test_repeated_b_values_stay_in_their_order_of_acquisition():
    frames = frames_of(*({"DiffusionBValue": b} for b in (0.0, 900.0, 0.0, 900.0)))
    save_shuffled([make_dicom(p, z, InstanceNumber=n, **t) for n, (p, z, t) in enumerate(frames)])
    np.testing.assert_array_equal(read_voxels("series", time=2), SCAN + 2000)


def test_slices_that_nothing_tells_apart_are_refused(segment):
    save_shuffled([make_dicom(pixels, z) for pixels, z, _ in frames_of({}, {})])
    assert "nothing tells" in segment("series --select time=0 -o l.nii", status=1)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([(SCAN[0], z, {}) for z in (0, 1, 2, 4)], "unevenly spaced, 2.5 to 5 mm"),
        (frames_of({"EchoTime": 5.0}, {"EchoTime": 9.0})[:-1], "more slices at some positions"),
        (
            [
                *frames_of({"EchoTime": 5.0}, {"EchoTime": 9.0})[:-1],
                (SCAN[0], 5, {"EchoTime": 5.0}),
            ],
            "lacks some slices of the volume with echo time 9",
        ),
    ],
)
def test_an_irregular_stack_is_refused(save_frames, segment, frames, words):
    assert words in segment(f"{save_frames(frames)} --select time=0 -o l.nii", status=1)


@pytest.mark.parametrize(
    "second", [{"StackID": "2"}, {"StackID": "1", "ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}]
)
def test_each_stack_is_a_series(save_frames, segment, second):
    path = save_frames([*frames_of({"StackID": "1"}), (SCAN[0] + 1000, 0, second)])
    assert "holds 2 series" in segment(f"{path} -o l.nii", status=1)
    stacks = sorted((read_voxels(path, series=number) for number in "01"), key=len)
    np.testing.assert_array_equal(stacks[0], SCAN[:1] + 1000)
    np.testing.assert_array_equal(stacks[1], SCAN)


def test_a_multi_frame_file_for_each_time_point():
    frames = frames_of({}, {})
    parts = frames[: len(SCAN)], frames[len(SCAN) :]
    save_shuffled([make_enhanced(part, InstanceNumber=n) for n, part in enumerate(parts)])
    np.testing.assert_array_equal(read_voxels("series", time=1), SCAN + 1000)
    np.testing.assert_array_equal(read_voxels("series", series="1"), SCAN + 1000)


@pytest.mark.parametrize("first_offset", [0, 110])
def test_the_offsets_of_a_dose_grid(segment, first_offset):
    tags = {"SOPClassUID": uid.RTDoseStorage, "DoseGridScaling": 0.01}
    offsets = (first_offset + 2.5 * np.arange(len(SCAN))).tolist()
    (path,) = save_shuffled([make_dicom(SCAN, GridFrameOffsetVector=offsets, **tags)])
    np.testing.assert_allclose(read_voxels(path), SCAN / 100)
    np.testing.assert_allclose(open_file(path).grid.affine, AFFINE, atol=1e-3)
    offsets[-1] += 2.5
    (path,) = save_shuffled([make_dicom(SCAN, GridFrameOffsetVector=offsets, **tags)])
    assert "unevenly spaced" in segment(f"{path} -o l.nii", status=1)


@pytest.mark.parametrize("direction", [1, -1])
def test_gated_spect(direction):
    geometry = {
        "ImagePositionPatient": ORIGIN.tolist(),
        "ImageOrientationPatient": [*ACROSS, *DOWN],
    }
    dataset = make_dicom(
        np.concatenate([SCAN, SCAN + 1000]),
        SOPClassUID=uid.NuclearMedicineImageStorage,
        DetectorInformationSequence=sequence(**geometry),
        SpacingBetweenSlices=2.5 * direction,
        SliceVector=[1, 2, 3, 4, 5, 6] * 2,
        TimeSlotVector=[1] * 6 + [2] * 6,
        **dict.fromkeys(geometry),
    )
    (path,) = save_shuffled([dataset])
    np.testing.assert_array_equal(read_voxels(path, time=1), SCAN + 1000)
    np.testing.assert_allclose(
        open_file(path).grid.affine, AFFINE * [1, 1, direction, 1], atol=1e-3
    )


@pytest.mark.parametrize(
    "tags", [{"FrameTime": 40}, {"FrameTimeVector": [0] + [40] * 5}, {"DetectorVector": [1, 2] * 3}]
)
def test_the_frames_of_a_movie_are_time_points(segment, tags):
    (path,) = save_shuffled([make_dicom(SCAN, **tags)])
    assert open_file(path).axes == "TYX"
    segment(f"{path} --select time=3 -o l.png")
    assert Path("l.png").exists()


def test_frames_without_positions_have_no_depth(segment):
    (path,) = save_shuffled([make_dicom(SCAN)])
    np.testing.assert_array_equal(read_voxels(path), SCAN)
    assert "--spacing" in segment(f"{path} --regions r.csv --physical", status=1)
