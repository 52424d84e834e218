"""Files made here in the layouts for which there is no real sample. A pixel names its plane."""

import json

import numpy as np
import pytest
import tifffile

from stillplane_control.errors import InputError
from stillplane_control.recording.overrides import Overrides
from stillplane_control.recording.reader import open_recording

SHAPE = (7, 9)


def numbered(*sizes):
    planes = np.arange(np.prod(sizes), dtype=np.uint16).reshape(*sizes, 1, 1)
    return np.ascontiguousarray(np.broadcast_to(planes, (*sizes, *SHAPE)))


def save(path, pixels, **options):
    tifffile.imwrite(path, pixels, **({"photometric": "minisblack"} | options))
    return path


def read(path, **overrides):
    recording = open_recording(path, Overrides(**overrides))
    planes = [int(pixels[0, 0]) for pixels in recording.frames()]
    assert recording.frame_count == len(planes)
    return recording, planes


def ome_xml(pixels, inner="", order="XYCZT"):
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2008-02">'
        f'<Image><Pixels DimensionOrder="{order}" {pixels}>{inner}</Pixels></Image></OME>'
    )


def save_with(path, pixels, description):
    return save(path, pixels, description=description.encode(), metadata=None, ome=False)


def test_ome_units_are_converted(tmp_path):
    plane = {"DeltaT": [0, 0, 40, 40], "DeltaTUnit": ["ms"] * 4}
    plane |= {"PositionZ": [1, 1, 1.5, 1.5], "PositionZUnit": ["mm"] * 4}
    metadata = {"axes": "TCYX", "PhysicalSizeX": 750, "PhysicalSizeXUnit": "nm", "Plane": plane}
    path = save(tmp_path / "a.ome.tif", numbered(2, 2), metadata=metadata)
    recording, planes = read(path.rename(tmp_path / "renamed.tif"), channel=1)
    assert (planes, recording.pixel_um) == ([1, 3], 0.75)
    assert [*recording.times_s, *recording.z_um] == pytest.approx([0, 0.04, 1000, 1500])


def test_ome_frames_come_in_the_order_they_were_taken(tmp_path):
    metadata = {"axes": "TZYX", "PhysicalSizeZ": 4, "Plane": {"DeltaT": [0, 3, 1, 4, 2, 5]}}
    recording, planes = read(save(tmp_path / "a.ome.tif", numbered(3, 2), metadata=metadata))
    assert planes == [0, 2, 4, 1, 3, 5]
    assert recording.z_um.tolist() == [0, 0, 0, 4, 4, 4]


def test_ome_times_that_restart_are_refused_with_the_frame(tmp_path):
    metadata = {"axes": "TYX", "Plane": {"DeltaT": [0, 1, 2, 0, 1]}}
    recording, _ = read(save(tmp_path / "a.ome.tif", numbered(5), metadata=metadata))
    with pytest.raises(InputError, match=r"--times.*restart or stand still at frame 4"):
        recording.sweep()


def test_ome_with_a_companion_file_and_a_missing_part(tmp_path):
    blocks = "".join(
        f'<TiffData FirstT="{2 * part}" PlaneCount="2"><UUID FileName="{part}.tif"/></TiffData>'
        for part in range(3)
    )
    xml = ome_xml('SizeT="6" TimeIncrement="50" TimeIncrementUnit="ms"', blocks)
    (tmp_path / "set.companion.ome").write_text(xml, "utf-8")
    pointer = '<?xml version="1.0"?><OME><BinaryOnly MetadataFile="set.companion.ome"/></OME>'
    for part in (0, 2):
        save_with(tmp_path / f"{part}.tif", numbered(3, 2)[part], pointer)
    for name in ("2.tif", "set.companion.ome", ""):
        recording, planes = read(tmp_path / name)
        assert planes == [0, 1, 4, 5]
        assert recording.times_s == pytest.approx([0, 0.05, 0.2, 0.25])
        assert recording.notes[0] == "1.tif is absent: 4 of 6 frames are usable."


def test_each_ome_image_is_a_position(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for movie in numbered(2, 5):
            tiff.write(movie, metadata={"axes": "TYX"})
    assert read(tmp_path / "a.ome.tif", position=1)[1] == [5, 6, 7, 8, 9]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_colours_are_channels(tmp_path, name):
    pixels = np.moveaxis(numbered(5, 3), 1, -1)
    path = save(tmp_path / name, pixels, photometric="rgb", metadata={"axes": "TYXS"})
    assert read(path, channel=2)[1] == [2, 5, 8, 11, 14]


@pytest.mark.parametrize("options", [{}, {"truncate": True}, {"byteorder": ">"}])
def test_imagej_hyperstacks_with_many_directories_or_one(tmp_path, options):
    metadata = {"axes": "TCYX", "unit": "\\u00B5m", "finterval": 25, "tunit": "ms"}
    path = tmp_path / "a.tif"
    save(path, numbered(3, 2), imagej=True, resolution=(2, 2), metadata=metadata, **options)
    recording, planes = read(path, channel=1)
    assert (planes, recording.channels, recording.pixel_um) == ([1, 3, 5], 2, 0.5)
    assert recording.times_s == pytest.approx([0, 0.025, 0.05])


def test_time_labelled_as_z_can_be_overridden(tmp_path):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 2, "finterval": 0.1}
    path = save(tmp_path / "a.tif", numbered(3), imagej=True, metadata=metadata)
    as_labelled, as_time = read(path)[0], read(path, z_is_time=True)[0]
    assert (as_labelled.z_um.tolist(), as_labelled.times_s) == ([0, 2, 4], None)
    assert (as_time.z_um, as_time.times_s.tolist()) == (None, [0, 0.1, 0.2])


@pytest.mark.parametrize(
    ("sizes", "axes", "planes"),
    [
        ((6, 2), "TCYX", [0, 2, 4, 6, 8, 10]),
        ((6, 2), None, [0, 2, 4, 6, 8, 10]),
        ((2, 6), None, [0, 1, 2, 3, 4, 5]),
        ((5, 6), None, [*range(30)]),
        ((1,), None, [0]),
    ],
)
def test_a_saved_arrays_channels_are_not_read_as_frames(tmp_path, sizes, axes, planes):
    path = save(tmp_path / "a.tif", numbered(*sizes), metadata={"axes": axes} if axes else {})
    assert read(path)[1] == planes


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_movie_saved_with_no_axes_is_not_twenty_channels(tmp_path, kind):
    recording, planes = read(save(tmp_path / "a.tif", numbered(20), **{kind: True}))
    assert planes == [*range(20)]
    assert "read as frames" in recording.notes[0]


def test_a_folder_of_single_frames_is_read_in_counting_order(tmp_path):
    for index, pixels in enumerate(numbered(12)):
        save(tmp_path / f"frame{index}.tif", pixels)
    (tmp_path / "._frame0.tif").write_bytes(b"a shadow file")
    assert read(tmp_path)[1] == [*range(12)]
    save(tmp_path / "overview.tif", numbered(1))
    with pytest.raises(InputError, match="more than one recording"):
        read(tmp_path)


def imspector_name(channel, ending):
    return f"12-18-43_run_PMT - PMT [{('RED', 'GREEN')[channel]}] _C{channel:02}_{ending}.ome.tif"


@pytest.mark.parametrize("maps_files", [True, False])
def test_imspector_planes_with_the_series_metadata_in_every_file(tmp_path, maps_files):
    names = {(z, c): imspector_name(c, f"xyz-Table Z{z:04}") for z, c in np.ndindex(3, 2)}
    inner = "".join(
        f'<Plane TheC="{c}" TheZ="{z}"><StagePosition PositionZ="{100 + 5 * z}"/></Plane>'
        + f'<TiffData FirstC="{c}" FirstZ="{z}"><UUID FileName="{name}"/></TiffData>' * maps_files
        for (z, c), name in names.items()
    )
    xml = ome_xml('SizeC="2" SizeZ="3" PhysicalSizeX="0,775" TimeIncrement="0"', inner, "XYZCT")
    for place, name in names.items():
        save_with(tmp_path / name, numbered(3, 2)[place], xml)
    save(tmp_path / names[0, 0].replace("12-18", "13-00"), numbered(1))
    recording, planes = read(tmp_path / names[2, 0], channel=1)
    assert (recording.format_name, planes, recording.pixel_um) == ("Imspector", [1, 3, 5], 0.775)
    assert (recording.z_um.tolist(), recording.times_s) == ([100, 105, 110], None)


def test_imspector_files_that_each_describe_only_themselves(tmp_path):
    for t, c in np.ndindex(3, 2):
        xml = ome_xml('SizeZ="2" PhysicalSizeZ="4"')
        save_with(tmp_path / imspector_name(c, f"Time Time{t:04}"), numbered(3, 2, 2)[t, c], xml)
    recording, planes = read(tmp_path, channel=1)
    assert (recording.channels, planes) == (2, [2, 3, 6, 7, 10, 11])
    assert recording.z_um.tolist() == [0, 4] * 3


def test_imspector_tiles_are_positions(tmp_path):
    for tile, z in np.ndindex(2, 3):
        name = f"10-00-00_a[00 x {tile:02}]_C00_xyz-Table Z{z:04}.ome.tif"
        save(tmp_path / name, numbered(2, 3)[tile, z])
    assert read(tmp_path, position=1)[1] == [3, 4, 5]


def save_scanimage(path, planes, channels, **settings):
    header = "\n".join(f"SI.{key.replace('_', '.')} = {value}" for key, value in settings.items())
    with tifffile.TiffWriter(path) as tiff:
        for pixels in planes:
            frame = pixels[0, 0] // channels
            stamp = f"frameNumbers = {frame + 1}\nframeTimestamps_sec = {frame / 10}"
            tiff.write(pixels.astype(np.int16), description=stamp, software=header, metadata=None)


def test_a_scanimage_stack_continues_over_files(tmp_path):
    for part, planes in enumerate(numbered(2, 6), start=1):
        save_scanimage(
            tmp_path / f"run_00003_{part:05}.tif",
            planes,
            channels=2,
            hChannels_channelSave="[2;4]",
            hScan2D_logFramesPerFile=3,
            hStackManager_zs="[-5 0 5.5]",
            hStackManager_framesPerSlice=2,
        )
    recording, planes = read(tmp_path / "run_00003_00002.tif", channel=1)
    assert planes == [1, 3, 5, 7, 9, 11]
    assert recording.z_um.tolist() == [-5, -5, 0, 0, 5.5, 5.5]
    assert recording.times_s == pytest.approx(np.arange(6) / 10)


def test_scanimage_flyback_frames_are_left_out(tmp_path):
    fast = {"hFastZ_enable": "true", "hFastZ_numDiscardFlybackFrames": 1}
    save_scanimage(tmp_path / "a.tif", numbered(12), 2, hStackManager_zs="[0 8]", **fast)
    recording, planes = read(tmp_path / "a.tif")
    assert (planes, recording.z_um.tolist()) == ([0, 2, 6, 8], [0, 8, 0, 8])


def test_scanimage_3_has_its_header_in_the_description(tmp_path):
    header = "state.acq.numberOfChannelsSave=2\rstate.acq.msPerLine=2\r"
    recording, planes = read(save_with(tmp_path / "a.tif", numbered(6), header))
    assert (planes, recording.line_s, recording.times_s) == ([0, 2, 4], 0.002, None)


def test_micro_manager_single_images_after_an_interruption(tmp_path):
    entries = []
    for t, c in np.ndindex(3, 2):
        name = f"img_channel{c:03}_position000_time{t:09}_z000.tif"
        save(tmp_path / name, numbered(3, 2)[t, c])
        entry = {"ElapsedTime-ms": 50 * t + c, "ZPositionUm": 3, "PixelSizeUm": 0}
        entries.append(f'"Metadata-Default/{name}": {json.dumps(entry)},')
    (tmp_path / "metadata.txt").write_text("{" + "".join(entries) + '"Metadata-a": {"El', "utf-8")
    recording, planes = read(tmp_path, channel=1)
    assert (planes, recording.pixel_um) == ([1, 3, 5], None)
    assert recording.times_s == pytest.approx([0.001, 0.051, 0.101])


def test_prairie_cycles_with_a_piezo_and_multipage_files(tmp_path):
    def frame(cycle, index):
        return (
            f'<Frame relativeTime="{index}" absoluteTime="{3 + 10 * cycle + index}">'
            f'<File channel="2" page="{index + 1}" filename="T_Cycle{cycle}_Ch2.ome.tif"/>'
            '<PVStateShard><PVStateValue key="positionCurrent"><SubindexedValues index="ZAxis">'
            '<SubindexedValue subindex="0" value="-100"/>'
            f'<SubindexedValue subindex="1" value="{5 * index}"/>'
            "</SubindexedValues></PVStateValue></PVStateShard></Frame>"
        )

    cycles = (f'<Sequence type="ZSeries">{frame(c, 0)}{frame(c, 1)}</Sequence>' for c in (0, 1))
    sizes = '<PVStateValue key="linesPerFrame" value="7"/><Key key="pixelsPerLine" value="9"/>'
    xml = f"<PVScan><PVStateShard>{sizes}</PVStateShard>{''.join(cycles)}</PVScan>"
    (tmp_path / "T.xml").write_text(xml, "utf-16")
    for cycle, pixels in enumerate(numbered(2, 2)):
        save(tmp_path / f"T_Cycle{cycle}_Ch2.ome.tif", pixels)
    recording, planes = read(tmp_path)
    assert (planes, recording.times_s.tolist()) == ([0, 1, 2, 3], [0, 1, 10, 11])
    assert recording.z_um.tolist() == [-100, -95, -100, -95]


THORIMAGE_XML = """<ThorImageExperiment>
<Wavelengths><Wavelength name="ChanA"/><Wavelength name="ChanC"/></Wavelengths>
<LSM pixelX="9" pixelY="7" pixelSizeUM="0.5" frameRate="20" averageMode="0" averageNum="10"/>
<ZStage steps="2" stepSizeUM="-3"/><Streaming zFastEnable="1" flybackFrames="1"/>
</ThorImageExperiment>"""


def test_a_thorimage_raw_stream(tmp_path):
    (tmp_path / "Experiment.xml").write_text(THORIMAGE_XML, "utf-8")
    numbered(6, 2).tofile(tmp_path / "Image_0001_0001.raw")
    recording, planes = read(tmp_path / "Image_0001_0001.raw", channel=1)
    assert (planes, recording.z_um.tolist()) == ([1, 3, 7, 9], [0, -3, 0, -3])
    assert recording.times_s == pytest.approx([0, 0.05, 0.15, 0.2])


def test_thorimage_planes_that_are_not_averaged_have_times(tmp_path):
    (tmp_path / "Experiment.xml").write_text(THORIMAGE_XML, "utf-8")
    for t, z in np.ndindex(2, 2):
        xml = ome_xml("", f'<Plane DeltaT="{t + z / 4}"/>')
        save_with(tmp_path / f"ChanA_001_001_{z + 1:03}_{t + 1:03}.tif", numbered(2, 2)[t, z], xml)
    recording, planes = read(tmp_path)
    assert (planes, recording.times_s.tolist()) == ([0, 1, 2, 3], [0, 0.25, 1, 1.25])
