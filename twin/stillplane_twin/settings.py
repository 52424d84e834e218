"""Every figure of the twin, with its source. The controller sees none of them."""

from pathlib import Path
from typing import Literal

from attrs import Factory, field, frozen

from stillplane_control.devices import Waveform
from stillplane_control.errors import InputError
from stillplane_control.schema import setting
from stillplane_twin.channel_settings import ChannelSettings
from stillplane_twin.pan_settings import PanSettings

_MOST_FLYBACK = 0.8  # of a frame's period
_SHORTEST_WAVE = 10.0  # times its size


@frozen
class MotionSettings:
    """How the specimen moves. A positive signal lifts it toward the objective."""

    kind: Literal["coil", "harmonics", "breath"] = setting(
        "coil", "A voice coil on a generator, a sum of harmonics, or breaths with pauses"
    )
    frequency_hz: float = setting(0.5, "Of the generator or the breath", (0.05, 20), "paper")
    span_um: float | None = setting(
        None,
        "Peak to peak, or a trace's 2nd to 98th percentile; unset, the coil's own, or else 100",
        (0, 5000),
    )
    waveform: Waveform = setting("sine", "The generator's waveform")
    amplitude_v: float = setting(4.0, "The generator's amplitude, peak to peak", (0, 20), "paper")
    coil_um_per_v: float = setting(36.765, "Set so that 4 V gives 125.8 µm", (0, 1000), "paper")
    coil_resonance_hz: float = setting(30.0, "Resonance of the loaded coil", (1, 1000))
    catch_v: float = setting(-1.41, "Where the lever catches", (-10, 10), "paper")
    catch_width_v: float = setting(0.4, "Half width of that catch", (0.05, 10))
    catch_fraction: float = setting(0.76, "Share of its gain that the lever loses there", (0, 1))
    harmonics: tuple[tuple[float, float], ...] = setting(
        ((1.0, 0.0),), "Relative size and phase in degrees of harmonics 1, 2, ...", (-360, 360)
    )
    inhale_ms: float = setting(200.0, "A breath rises along a half cosine for this long", (10, 5e3))
    exhale_ms: float = setting(300.0, "Length, or time constant, of the return", (10, 5e3))
    exhale: Literal["cosine", "exponential"] = setting("cosine", "Shape of the return")
    period_spread: float = setting(0.0, "Relative standard deviation between breaths", (0, 0.3))
    depth_spread: float = setting(0.0, "The same for their depth", (0, 0.3))
    rate_swing: float = setting(
        1.0, "Longest over shortest period, as the rate of breaths swings smoothly", (1, 4)
    )
    rate_swing_s: float = setting(240.0, "Period of that swing", (10, 1e4), "a recording")
    sigh_fraction: float = setting(0.0, "Share of breaths that are sighs", (0, 1))
    sigh_size: float = setting(1.6, "A sigh is this many times as deep and as long", (1, 5))
    trace: Path | None = setting(None, "A CSV of time and signal to play in place of `kind`")
    speed: float = setting(1.0, "Play the trace this many times as fast", (0.01, 100))
    start_s: float = setting(0.0, "Play it from this far in", (0, 1e6))
    frequency_wander: float = setting(0.0, "Largest slow relative change of frequency", (0, 0.5))
    amplitude_wander: float = setting(0.0, "Largest slow relative change of amplitude", (0, 0.9))
    wander_s: float = setting(60.0, "Typical period of those changes", (2, 1e4))
    sink_um_per_min: float = setting(0.0, "The baseline sinks at this rate", (-600, 600))
    change_at_s: float = setting(0.0, "Rig time of a sudden change, by the next three", (0, 1e6))
    change_rate: float = setting(1.0, "Multiplies the breath's rate from then on", (0.2, 5))
    change_size: float = setting(1.0, "Multiplies its size", (0, 5))
    slip_um: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0), "The specimen slips this far in [x, y, depth]", (-500, 500)
    )
    heart_hz: float = setting(8.3, "Heart rate; a mouse has 5 to 10", (0.5, 20), "paper")
    heart_span_um: float = setting(0.0, "Peak to peak; a mouse has up to 50", (0, 500), "paper")
    heart_wander: float = setting(0.0, "Largest slow relative change of heart rate", (0, 0.5))
    pulsation: float = setting(
        0.0, "Change of diameter with each beat, peak to peak; usually 0.06 to 0.18", (0, 0.5),
        "Kenwright et al. 2015",
    )  # fmt: skip
    tilt_swing_deg: float = setting(0.0, "Change of tilt with the breath, peak to peak", (0, 20))
    sideways_um: float = setting(0.0, "The breath's motion in the plane, peak to peak", (0, 200))
    bout_um: float = setting(0.0, "Depth motion in an awake bout, peak to peak", (0, 200))
    bout_sideways_um: float = setting(0.0, "The same in the plane", (0, 100))
    bout_s: float = setting(2.0, "Mean length of a bout", (0.5, 60))
    rest_s: float = setting(4.0, "Mean rest between bouts", (0, 600))
    bout_hz: float = setting(3.0, "Highest frequency within a bout", (0.2, 15))
    uneven_per_mm: tuple[float, float] = setting(
        (0.0, 0.0), "Depth motion grows by this share for each mm along [x, y]", (-10, 10)
    )
    shear_per_mm: float = setting(0.0, "Shear of x along y for each mm of depth motion", (-5, 5))
    squeeze_per_mm: float = setting(
        0.0, "Share by which the plane shrinks for each mm that it sinks", (-5, 5)
    )
    rotation_deg_per_mm: float = setting(
        0.0, "The plane turns this far about its middle for each mm that it sinks", (-100, 100)
    )
    bulge_share: float = setting(0.0, "Depth motion is this share larger atop a bulge", (-1, 5))
    bulge_at_um: tuple[float, float] = setting(
        (0.0, 0.0), "Where that lies, in [x, y] from the middle of the field", (-2000, 2000)
    )
    bulge_width_um: float = setting(300.0, "Its full width at half maximum", (50, 1e4))
    wave_um: float = setting(0.0, "A travelling wave's usual height, peak to peak", (0, 200))
    wave_sideways_um: float = setting(0.0, "Its motion in the plane, peak to peak", (0, 100))
    wave_hz: float = setting(0.6, "Its rate (a mouse's small intestine: 0.5 to 0.8)", (0.01, 3))
    wave_um_per_s: float = setting(3600.0, "Its speed", (50, 1e5))
    wave_heading_deg: float = setting(
        45.0, "Its direction: 0 is down the field, and 90 along the lines", (-360, 360)
    )
    wave_waxing: float = setting(0.5, "Largest relative change of its size", (0, 1))
    wave_waxing_s: float = setting(15.0, "Typical period of that waxing and waning", (2, 1e4))
    dilation: float = setting(0.0, "A vessel slowly widens by this share, and stays so", (-0.5, 1))
    dilation_at_s: float = setting(30.0, "Rig time at which that begins", (0, 1e6))
    dilation_s: float = setting(20.0, "How long it takes", (0.5, 1e4))

    def __attrs_post_init__(self) -> None:
        if not any(size for size, _ in self.harmonics):
            raise InputError("motion.harmonics needs at least one size other than 0.")
        if self.rate_swing > 1 and (self.kind != "breath" or self.trace):
            raise InputError("motion.rate_swing needs motion.kind = 'breath' and no motion.trace.")
        length_um = self.wave_um_per_s / self.wave_hz
        if length_um < _SHORTEST_WAVE * max(self.wave_um, self.wave_sideways_um):
            raise InputError(
                f"The wave is {length_um:.0f} µm long, too short for its size: tissue would fold. "
                "Raise motion.wave_um_per_s, or lower motion.wave_hz."
            )


@frozen
class SpecimenSettings:
    """What fluoresces."""

    kind: Literal[
        "wall", "lumen", "artery", "tissue", "cortex", "dendrites", "lymph-node", "liver"
    ] = setting(
        "wall",
        "A vessel with a stained wall, a filled lumen or stained endothelium; or a tissue",
    )
    depth_um: float = setting(245.0, "Of the vessel's axis or the tissue's middle", (-5e3, 5e3))
    diameter_um: float = setting(368.0, "Between the middles of the wall", (20, 2000), "paper")
    azimuth_deg: float = setting(8.0, "The axis's angle from the slow scan axis", (-360, 360))
    tilt_deg: float = setting(2.0, "The axis's angle out of the focal plane", (-30, 30))
    offset_um: float = setting(3.0, "The axis's distance from the middle of the field", (-500, 500))
    ellipticity: float = setting(0.0, "Height over width of the section, less 1", (-0.5, 0.5))
    roll_deg: float = setting(0.0, "Turns that ellipse about the axis", (-180, 180))
    bend_um: tuple[float, float] = setting(
        (0.0, 0.0), "The axis curves this far [sideways, deeper] in 200 µm", (-60, 60)
    )
    wall_um: float = setting(
        26.0, "Full width at half maximum; makes a fifth of a sweep bright", (1, 100), "paper"
    )
    lumen_edge_um: float = setting(5.0, "Blur of a filled lumen's edge, full width", (0.5, 100))
    stain_spread: float = setting(0.15, "Relative standard deviation of the stain", (0, 1))
    stain_patch_um: float = setting(60.0, "Size of its patches", (10, 500))
    gap_fraction: float = setting(0.25, "Share of an artery's cells that took no dye", (0, 0.9))
    attenuation_um: float = setting(450.0, "The signal falls by 1/e over this depth", (20, 1e6))
    debris: int = setting(6, "Number of bright specks", (0, 200))
    debris_um: float = setting(12.0, "Their size", (1, 100))
    grain_um: float = setting(8.0, "Size of the tissue's finest features", (4, 100))
    volume: Path | None = setting(None, "A TIFF stack to use as the tissue, mirrored sideways")
    voxel_um: tuple[float, float, float] | None = setting(
        None, "The stack's voxel as [z, y, x]; unset, read from the file", (0.01, 1000)
    )
    shadow_fraction: float = setting(0.85, "Light lost under a wide vessel on the cortex", (0, 1))
    crawl_fraction: float = setting(0.33, "Share of a lymph node's signal that crawls", (0, 1))
    crawl_um_per_min: float = setting(10.0, "Mean speed of those cells", (0, 60))
    flow_um_per_s: float = setting(
        0.0, "Speed of red cells in a liver or a filled lumen; 0 for none", (0, 1e5)
    )
    haematocrit: float = setting(0.4, "Share of the blood that they fill", (0.01, 0.8))
    transient_size: float = setting(
        0.0, "Largest calcium transient of a cell or dendrite, as ΔF/F", (0, 20)
    )
    transient_hz: float = setting(0.15, "Their mean rate in one cell", (0, 5))
    decay_s: float = setting(0.6, "Their time constant", (0.05, 5))
    neuropil_size: float = setting(0.0, "Largest transient of a patch of neuropil", (0, 5))
    glow_wander: float = setting(0.0, "Largest slow relative change of the whole field", (0, 0.9))
    movie: Path | None = setting(None, "A movie whose relative changes modulate the specimen")
    movie_fps: float = setting(10.0, "The rate at which it is played", (0.1, 1000))
    turnover_per_hour: float = setting(0.0, "Share of the structure replaced in an hour", (0, 10))
    mean_photons: float | None = setting(
        None,
        "Mean per pixel at the target plane (on a vessel's wall); replaces `peak_photons`",
        (0.01, 60),
    )
    peak_photons: float = setting(22.0, "Per pixel at full power, before attenuation", (0, 60))
    background_photons: float = setting(0.1, "Per pixel at full power, everywhere", (0, 30))
    light_factor: float = setting(
        1.0, "Multiplies all the light; `replay` fits it, to read depth as the rig did", (0.05, 20)
    )
    bleach_s: float = setting(1800.0, "A plane held at full power fades to 1/e in", (1, 1e9))

    def __attrs_post_init__(self) -> None:
        if self.mean_photons is not None and self.mean_photons <= self.background_photons:
            raise InputError(
                f"specimen.mean_photons is {self.mean_photons:g}, but must be more than the "
                f"{self.background_photons:g} of specimen.background_photons, which it includes."
            )


@frozen
class ScannerSettings:
    """The scanner, resonant or galvo, its optics and its detector."""

    width_px: int = setting(512, "Pixels in a line", (32, 2048), "paper")
    height_px: int = setting(512, "Lines in a frame", (32, 2048), "paper")
    field_um: float = setting(397.0, "Length of a line", (20, 5000), "paper")
    rate_fps: float = setting(30.0, "Frame rate; galvos give 0.5 to 8", (0.5, 200), "paper")
    flyback_ms: float = setting(1.01, "Between frames", (0, 1000), "a ScanImage header")
    delivery_ms: float = setting(3.0, "From a frame's end until it is sent", (0, 500))
    late_s: float = setting(0.0, "Frames come this much later still, as from a folder", (0, 10))
    delivery_jitter_ms: float = setting(0.5, "Mean extra wait on the link", (0, 50))
    stamp_delay_ms: float = setting(8.0, "How late frame times are", (-100, 500))
    stamp_jitter_ms: float = setting(0.02, "Their standard deviation", (0, 2))
    clock_error_ppm: float = setting(20.0, "The scanner's clock runs this fast", (-5000, 5000))
    drop_fraction: float = setting(0.0, "Share of frames that are lost", (0, 0.9))
    line_shift_px: float = setting(0.4, "Offset between lines of opposite direction", (-8, 8))
    psf_axial_um: float = setting(1.0, "Full width of the two-photon focus", (0.1, 30), "paper")
    psf_lateral_um: float = setting(0.4, "The same, across", (0.1, 10))
    photon_counts: float = setting(110.0, "Counts per photon; suits a threshold of 900", (1, 1000))
    dark_counts: float = setting(100.0, "The detector's offset", (-10000, 10000))
    noise_counts: float = setting(15.0, "The detector's own noise", (0, 1000))
    signed: bool = setting(False, "Pixels are int16, not uint16")
    gain_spread: float = setting(0.0, "Relative standard deviation of a photon's pulse", (0, 1))
    smear: float = setting(0.0, "Correlation of shot noise between neighbours in a line", (0, 0.8))
    vignetting: float = setting(0.0, "Share of the signal lost in the corners", (0, 0.95))
    ripple_counts: float = setting(0.0, "Amplitude of mains ripple on the offset", (0, 1000))
    mains_hz: float = setting(50.0, "Its frequency", (10, 1000))

    def __attrs_post_init__(self) -> None:
        if self.dark_counts < 0 and not self.signed:
            raise InputError("scanner.dark_counts can be negative only with scanner.signed = true.")
        if self.flyback_ms > (most_ms := _MOST_FLYBACK * 1e3 / self.rate_fps):
            raise InputError(
                f"scanner.flyback_ms is {self.flyback_ms:g}, which leaves no time to scan at "
                f"{self.rate_fps:g} frames a second; it can be at most {most_ms:.3g}."
            )

    @property
    def pixel_um(self) -> float:
        return self.field_um / self.width_px


@frozen
class FocusSettings:
    """The piezo focus drive. The defaults settle to 1 % in the paper's 65 ms."""

    travel_um: float = setting(400.0, "Travel, from depth 0", (10, 5000), "paper")
    dead_time_ms: float = setting(5.0, "Before it starts to answer", (0, 100))
    natural_rad_per_s: float = setting(110.0, "Closed-loop natural frequency", (20, 5000), "paper")
    damping: float = setting(1.0, "Closed-loop damping ratio", (0.2, 3))
    settling_ms: float | None = setting(
        None, "A data sheet's settling time, for `natural_rad_per_s` or `servo_ratio`", (1, 2e3)
    )
    settling_band: float = setting(0.01, "The share of a step that it settles within", (1e-3, 0.2))
    resonance_hz: float | None = setting(
        None, "A data sheet's loaded resonance; an integrating servo replaces that loop", (20, 1000)
    )
    resonance_damping: float = setting(0.05, "Damping ratio of that resonance", (0.005, 1))
    servo_ratio: float = setting(0.22, "The integrator's crossover over the resonance", (0.01, 1))
    notch_ratio: float = setting(1.08, "The notch's frequency over the resonance", (0.5, 2))
    objective_share: float = setting(
        0.0, "Share of the focus that follows a mode which the sensor misses", (0, 1)
    )
    objective_hz: float = setting(60.0, "Frequency of that mode", (10, 1000))
    objective_damping: float = setting(0.04, "Its damping ratio", (0.005, 1))
    speed_um_per_s: float = setting(10000.0, "Slew limit", (10, 1e7))
    acceleration_um_per_s2: float | None = setting(
        None, "A voice coil's limit, set by its current; a piezo has none", (1e3, 1e10)
    )
    sensor_noise_um: float = setting(0.02, "Of the position read-back", (0, 5))
    read_back_hz: float = setting(1000.0, "Rate of the read-back", (10, 10000))
    sensor_filter_hz: float | None = setting(None, "Corner of a low-pass on it", (1, 4000))
    sensor_delay_ms: float = setting(0.0, "How late its samples are stamped", (0, 100))
    read_back_delay_ms: float = setting(0.0, "How long after their stamps they arrive", (0, 500))
    follows_paths: bool = setting(True, "False for a drive that can only step")
    stage: bool = setting(False, "Whether a motorised coarse stage can move the sample")

    def __attrs_post_init__(self) -> None:
        if self.settling_ms is not None and self.settling_ms <= self.dead_time_ms:
            raise InputError(
                f"focus.settling_ms is {self.settling_ms:g}, but includes the "
                f"{self.dead_time_ms:g} of focus.dead_time_ms: give a shorter dead time."
            )
        if self.acceleration_um_per_s2 is not None and self.resonance_hz is not None:
            raise InputError(
                "focus.acceleration_um_per_s2 describes a voice coil, and focus.resonance_hz a "
                "piezo: give only one of them."
            )


@frozen
class LaserSettings:
    """The electro-optic modulator, and a spell of darkness the controller is not told of."""

    leak_fraction: float = setting(0.002, "Share of the power that passes when dark", (0, 0.5))
    dark_at_s: float = setting(0.0, "Rig time at which the signal goes", (0, 1e6))
    dark_s: float = setting(0.0, "For this long", (0, 1e6))


@frozen
class TriggerSettings:
    """Pulses from a ventilator and an ECG."""

    breath: bool = setting(False, "Send a pulse before each breath or cycle")
    heart: bool = setting(False, "Send a pulse before each heartbeat")
    lead_ms: float = setting(30.0, "Pulses come this long before the motion", (0, 200))
    jitter_ms: float = setting(0.3, "Standard deviation of their times", (0, 10))


@frozen
class SensorSettings:
    """A motion sensor. Sizes are shares of the breath's span, or of 10 µm if that is less."""

    kind: Literal["none", "pad", "distance"] = setting(
        "none", "A pad feels the breath alone; a distance sensor sees the surface, not the target"
    )
    rate_hz: float = setting(1000.0, "Samples a second", (100, 10000))
    lag_ms: float | None = setting(None, "Unset, 15 for a pad and 1 for a distance", (0, 100))
    nonlinearity: float = setting(0.1, "How far a pad's curve bows from a straight line", (0, 0.24))
    noise: float = setting(0.01, "A pad's standard deviation in each sample", (0, 1))
    drift_per_min: float = setting(0.1, "Change of a pad's gain, which turns round in time", (0, 1))
    knocks_per_min: float = setting(1.0, "Jolts of a pad that do not move the tissue", (0, 600))
    noise_um: float = setting(0.2, "A distance sensor's standard deviation", (0, 100))
    fault: Literal["none", "stops", "saturates", "slips"] = setting(
        "none", "It falls silent, clips half of each breath, or shows another motion"
    )
    fault_at_s: float = setting(0.0, "Rig time from which it does", (0, 1e6))


@frozen
class HostSettings:
    """Time the computer takes. Set, not measured, so that one seed gives one result anywhere."""

    frame_ms: float = setting(2.0, "To work on one frame", (0, 1000))
    fit_s: float = setting(3.0, "To fit a model; a fit that does more work takes longer", (0, 600))
    link_ms: float = setting(0.2, "For a command to reach a device", (0, 100))


@frozen
class TwinSettings:
    """The whole simulated rig."""

    motion: MotionSettings = Factory(MotionSettings)
    specimen: SpecimenSettings = Factory(SpecimenSettings)
    scanner: ScannerSettings = Factory(ScannerSettings)
    focus: FocusSettings = Factory(FocusSettings)
    laser: LaserSettings = Factory(LaserSettings)
    trigger: TriggerSettings = Factory(TriggerSettings)
    sensor: SensorSettings = Factory(SensorSettings)
    host: HostSettings = Factory(HostSettings)
    channels: ChannelSettings = field(factory=ChannelSettings, kw_only=True)
    pan: PanSettings = field(factory=PanSettings, kw_only=True)
